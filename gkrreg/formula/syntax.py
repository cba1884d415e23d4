"""Parse formula text by R's grammar, with the Python spellings that patsy users write."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn

MAX_DEPTH = 60


class Node(NamedTuple):
    """One piece of an expression.

    ========  ===========================================  =====================================
    kind      value                                        children
    ========  ===========================================  =====================================
    number    the float
    text      the string
    constant  a reserved word such as TRUE
    name      the name, without backquotes
    dot
    member    ``df$x`` as ("df", "x", "$"); also "[," "[["
    group                                                  what the brackets hold
    list                                                   the items of ``[a, b]`` or ``(a, b)``
    unary     the operator                                 the operand
    chain     the operators, all of one precedence         the operands, one more
    call      (function, a keyword or None per argument)   the arguments
    method    the same                                     the object, then the arguments
    ========  ===========================================  =====================================

    A sum is one flat chain, so a formula of thousands of terms needs no deep recursion.
    """

    kind: str
    value: Any = None
    children: tuple[Node, ...] = ()

    def walk(self) -> Iterator[Node]:
        yield self
        for child in self.children:
            yield from child.walk()


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


CONSTANTS: dict[str, Any] = {
    **dict.fromkeys(("TRUE", "True"), True),
    **dict.fromkeys(("FALSE", "False"), False),
    **dict.fromkeys(("NULL", "None"), None),
    **dict.fromkeys(("NA", "NaN"), float("nan")),
    "Inf": float("inf"),
}
NAME = r"(?:[^\W\d]|\.(?![0-9]))[\w.]*"
COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")

TOKEN = re.compile(
    rf"""(?P<space>\s+|\#[^\n]*)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    |(?P<name>{NAME}(?:::{NAME})?)
    |(?P<quoted>`(?:[^`\\]|\\.)*`)
    |(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<operator>%[A-Za-z/*]*%|\*\*|//|<-|[<>=!]=|&&|\|\||[-+*/^:<>=!&|~%$,()\[\]])""",
    re.VERBOSE,
)
_NOT, _SIGN, _POWER = 3, 9, 10
_PRECEDENCE = {
    "|": 1,
    "&": 2,
    **dict.fromkeys(COMPARISONS, 4),
    **dict.fromkeys(("+", "-"), 5),
    **dict.fromkeys(("*", "/", "%", "//"), 6),
    **dict.fromkeys(("%in%", "%%", "%/%"), 7),
    ":": 8,
    **dict.fromkeys(("^", "**"), _POWER),
}
_ADVICE = {
    "<-": "'<-' is R's assignment; for a comparison write '< -'",
    "&&": "'&&' is not supported; '&' works row by row",
    "||": "'||' is not supported; '|' works row by row",
    "=": "'=' only names an argument; to compare, write '=='",
    "[": (
        'indexing takes a column by a name or number that is written out, as in d[, "x"] or d[, 2]; put a '
        'variable\'s value in with an f-string, as in f"d[, {j}]", and choose rows with subset='
    ),
    "|": "'|' stands between the predictors and the factors to absorb, as in y ~ x | firm",
    "~": "a formula has one '~'",
}


def parse_formula(formula: Any) -> tuple[Node | None, Node]:
    """The two sides of ``~``; the left one may be absent."""
    if not isinstance(formula, str):
        raise TypeError(f'formula must be text such as "y ~ x"; got {type(formula).__name__}.')
    parser = _Parser(formula)
    left = None if parser.ahead.text == "~" else parser.expression()
    if parser.ahead.kind == "end":
        raise ValueError(f'The formula {formula!r} has no "~". Write it as "response ~ predictors".')
    parser.expect("~")
    return left, parser.rest()


def parse_expression(text: str) -> Node:
    return _Parser(text).rest()


class _Parser:
    """A recursive parser, which handles operators by precedence climbing."""

    def __init__(self, text: str) -> None:
        self.text, self.depth = text, 0
        self.tokens = list(self._scan())[::-1]

    def _scan(self) -> Iterator[_Token]:
        start = 0
        while start < len(self.text):
            match = TOKEN.match(self.text, start)
            if match is None:
                sign = self.text[start]
                self.fail(
                    f"the quote {sign} is not closed" if sign in "`'\"" else f"unexpected {sign!r}", start
                )
            if match.lastgroup != "space":
                yield _Token(str(match.lastgroup), match.group(), start)
            start = match.end()
        yield from [_Token("end", "", start)] * 2

    @property
    def ahead(self) -> _Token:
        return self.tokens[-1]

    def accept(self, text: str) -> bool:
        return self.ahead.text == text and bool(self.tokens.pop())

    def expect(self, text: str) -> None:
        if not self.accept(text):
            self.unexpected(repr(text))

    def fail(self, problem: str, at: int) -> NoReturn:
        start = max(0, at - 50)
        shown = re.sub(r"\s", " ", self.text[start : at + 30])
        raise ValueError(f"Cannot read the formula: {problem}.\n    {shown}\n    {' ' * (at - start)}^")

    def unexpected(self, wanted: str) -> NoReturn:
        kind, text, start = self.ahead
        if kind == "end":
            self.fail(f"it ends where {wanted} should follow", start)
        if text.startswith("%") and text not in _PRECEDENCE:
            self.fail(f"the operator {text} is not supported", start)
        if text == "[" and "|" in self.text[:start]:
            self.fail(
                "for fixest's firm[year], a trend for each firm, write y ~ x + factor(firm):year | firm",
                start,
            )
        hint = "; put a name with spaces or signs in `backquotes`" if kind in ("name", "number") else ""
        self.fail(_ADVICE.get(text, f"unexpected {text!r} in place of {wanted}{hint}"), start)

    def rest(self) -> Node:
        node = self.expression()
        if self.ahead.kind != "end":
            self.unexpected("an operator")
        return node

    def deeper(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"it is nested over {MAX_DEPTH} deep; compute the term as a column", self.ahead.start)

    def expression(self, above: int = 0) -> Node:
        depth = self.depth
        self.deeper()
        node = self.operand()
        while (level := _PRECEDENCE.get(self.ahead.text, 0)) > above:
            operators: list[str] = []
            operands = [node]
            while _PRECEDENCE.get(self.ahead.text) == level:
                if operators and self.ahead.text in COMPARISONS:
                    self.fail("comparisons cannot be chained; join them with '&'", self.ahead.start)
                operators.append(self.tokens.pop().text.replace("**", "^"))
                operands.append(self.expression(level - (level == _POWER)))  # ^ binds to the right
            node = Node("chain", tuple(operators), tuple(operands))
            self.deeper()
        self.depth = depth
        return node

    def operand(self) -> Node:
        sign = self.ahead.text
        if sign in ("-", "+", "!", "~"):  # a leading ~ is Python's "not"
            if sign == "~" and not any(token.text == ")" for token in self.tokens):
                self.unexpected("a term")
            self.tokens.pop()
            return Node("unary", sign, (self.expression(_NOT if sign == "!" else _SIGN),))
        node = self.atom()
        while self.ahead.kind == "name" and self.ahead.text[0] == "." and self.tokens[-2].text == "(":
            self.deeper()
            node = self.call(self.tokens.pop().text[1:], node)
        return node

    def atom(self) -> Node:
        kind, text, _ = self.ahead
        if kind in ("operator", "end") and text not in ("(", "["):
            self.unexpected("a term")
        if kind == "text":
            return Node("text", self.string())
        self.tokens.pop()
        if kind == "number":
            digits = text.removesuffix("L")
            is_large_id = digits.isdecimal() and 2**53 <= float(digits) < 2**64  # a float would round it
            return Node("number", int(digits) if is_large_id else float(digits))
        if kind == "quoted":
            return Node("name", re.sub(r"\\([`\\])", r"\1", text[1:-1]))
        if kind == "name":
            return self.named(text)
        closing = ")" if text == "(" else "]"
        items = [self.expression()]
        is_list = text == "[" or self.ahead.text == ","
        while self.accept(",") and self.ahead.text != closing:
            items.append(self.expression())
        self.expect(closing)
        return Node("list" if is_list else "group", None, tuple(items))

    def string(self) -> str:
        _, text, start = self.tokens.pop()
        if "\\" not in text:
            return text[1:-1]
        if not re.search(r"\\[^\\'\"abfnrtvxuU]", text.replace("\\\\", "")):
            with suppress(SyntaxError, ValueError):
                return str(ast.literal_eval(text))
        return self.fail(f"the text {text} has a bad escape; write a backslash twice", start)

    def named(self, name: str) -> Node:
        if name == ".":
            return Node("dot")
        if name in CONSTANTS:
            return Node("constant", name)
        if self.ahead.text == "(":
            call = self.call(name)
            if name == "Q" and [child.kind for child in call.children] == ["text"] and call.children[0].value:
                return Node("name", call.children[0].value)
            return call
        if self.accept("$"):
            if self.ahead.kind not in ("name", "quoted"):
                self.unexpected("a column name")
            return Node("member", (name, self.tokens.pop().text.strip("`"), "$"))
        return self.indexed(name) or Node("name", name)

    def indexed(self, name: str) -> Node | None:
        """One column: R's ``d[, "x"]`` and ``d[["x"]]``, also by number, or Python's ``d["x"]``."""
        if self.ahead.text != "[":
            return None
        following = [token.text for token in self.tokens[-1:-5:-1]]
        if self.tokens[-2].kind == "text":
            opening, closing, style = "[", "]", "$"
        elif following[1] in (",", "[") and following[3:] == ["]"]:
            opening = style = "[" + following[1]
            closing = "]" * opening.count("[")
        else:
            return None
        token = self.tokens[-1 - len(opening)]
        if token.kind != "text" and not token.text.isdecimal():
            return None
        del self.tokens[-len(opening) :]
        key = self.string() if token.kind == "text" else int(self.tokens.pop().text)
        for sign in closing:
            self.expect(sign)
        return Node("member", (name, key, style))

    def call(self, function: str, *receiver: Node) -> Node:
        self.expect("(")
        keywords: list[str | None] = []
        arguments = []
        while not self.accept(")"):
            keyword = None
            if self.ahead.kind == "name" and self.tokens[-2].text == "=":
                if self.ahead.text in keywords:
                    self.fail(f"the argument {self.ahead.text!r} is given twice", self.ahead.start)
                keyword = self.tokens.pop().text
                self.tokens.pop()
            keywords.append(keyword)
            arguments.append(self.expression())
            if self.ahead.text != ")" and not self.accept(","):
                self.unexpected("')'")
        return Node("method" if receiver else "call", (function, tuple(keywords)), (*receiver, *arguments))
