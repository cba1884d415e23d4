"""Read linear hypotheses from text, such as ``(a + b)/2 = 1, c = 0``.

    text      equation {"," equation}
    equation  sum ["=" sum]
    sum       product {("+" | "-") product}
    product   factor {("*" | "/") factor}, where a number may also stand directly before a name
    factor    ("+" | "-") factor, or a number, a coefficient's name, or "(" sum ")"

Every part has a value (p + 1,): the multiple of each coefficient, and then the constant.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from .. import _checks as check
from .._arrays import Array

_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_WORD = re.compile(r"[^-−+*/=,()\s]+(?:\([^=]*?\))?")
_NAME_END = re.compile(r"(?![\w.:]|\s*:)")
_SPACES = 10  # that a name may have gained
_NOT_LINEAR = "it is not linear in the coefficients"
_SPELLINGS = {"==": "=", "−": "-", "**": "^"}
_DEEPEST = 50  # parentheses and signs, one within another


class LinearHypothesis(NamedTuple):
    """One equation that was read: ``multiples`` @ beta = ``value``."""

    text: str
    multiples: Array  # (p,), of the coefficients on the left
    value: float  # on the right


class Token(NamedTuple):
    kind: str  # "name", "number", "end", or the sign itself
    text: str
    start: int


def name_key(name: str) -> tuple[str, ...]:
    """What tells a coefficient or term from others, however a formula or car would spell it.

    It ignores backquotes, the kind of quotes, ``**``, spaces in a call, and the order of an interaction.
    """
    name = name.replace("`", "").replace("'", '"').replace("**", "^")
    depth = 0
    signs = []
    for sign in name:
        depth += (sign == "(") - (sign == ")")
        if not (depth and sign.isspace()):
            signs.append(sign)
    return tuple(sorted(re.split(r"\s*:\s*", "".join(signs))))


def names_by_key(names: Sequence[str]) -> dict[tuple[str, ...], str]:
    """The ``names`` by their `name_key`. Those that share one are left out, and must be written exactly."""
    keys = Counter(map(name_key, set(names)))
    return {name_key(name): name for name in names if keys[name_key(name)] == 1}


def read_hypotheses(text: str, names: Sequence[str]) -> list[LinearHypothesis]:
    with np.errstate(all="ignore"):
        return HypothesisParser(text, names).equations()


class HypothesisParser:
    """A recursive parser, with a method for each rule of the grammar above."""

    subject = "hypothesis"
    example = "a + 2*b = 1"
    signs = re.compile(r"==?|[-−+*/(),]")

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.text = text
        self.names = list(names)
        self.tokens = list(self._tokens())
        self.place = 0

    def refuse(self, problem: str, advice: str = "") -> NoReturn:
        """Without ``advice`` of its own, the problem is one of spelling."""
        advice = advice or f"Write it like {self.example!r}, with names from {check.listing(self.names)}."
        raise ValueError(f"Cannot read the {self.subject} {self.text!r}: {problem}. {advice}")

    def _refuse_word(self, rest: str) -> NoReturn:
        """Say what is wrong with the start of the ``rest``, which is no token."""
        if rest[0] in "<>≤≥" or rest.startswith("!="):
            self.refuse("it is an inequality", "Write it with '='; every test is two-sided.")
        if self.subject == "hypothesis" and re.match(r"\^|(exp|log|sqrt)\s*\(", rest):
            self.refuse(_NOT_LINEAR, "Use delta_method.")
        word = _WORD.findall(rest)[0]
        if own := [name for name in self.names if name.startswith(word) and ":" not in name[len(word) :]][1:]:
            hint = f" For the whole term, use anova(); for one of its coefficients, write as in {own[0]!r}."
        else:
            hint = check.suggestion(word, self.names)
        self.refuse(
            f"{word!r} is not a coefficient",
            f"Write it like {self.example!r}, with names from {check.listing(self.names)}.{hint}",
        )

    def _tokens(self) -> Iterator[Token]:
        """Split the text into tokens. Names may hold any sign, so the longest match wins."""
        by_key = names_by_key(self.names)
        if "(Intercept)" in self.names:
            by_key.setdefault(name_key("Intercept"), "(Intercept)")
        reach = 2 * max(map(len, self.names)) + _SPACES
        start = 0
        while rest := self.text[start:].lstrip():
            start = len(self.text) - len(rest)
            found = []  # each token that may come next, with its length
            for end in (match.start() for match in _NAME_END.finditer(rest, 1) if match.start() <= reach):
                name = rest[:end] if rest[:end] in self.names else by_key.get(name_key(rest[:end]))
                if name is not None:
                    found.append((end, Token("name", name, start)))
            if match := _NUMBER.match(rest):
                found.append((match.end(), Token("number", match[0], start)))
            if match := self.signs.match(rest):
                found.append((match.end(), Token(_SPELLINGS.get(match[0], match[0]), match[0], start)))
            if not found:
                self._refuse_word(rest)
            length, token = max(found, key=lambda pair: pair[0])
            yield token
            start += length
        yield Token("end", "", len(self.text))

    @property
    def next(self) -> Token:
        return self.tokens[self.place]

    def takes(self, kind: str) -> bool:
        """Whether the next token is of that kind; if so, it is used up."""
        is_next = self.next.kind == kind
        self.place += is_next
        return is_next

    def equations(self) -> list[LinearHypothesis]:
        found = [self.equation()]
        while self.takes(","):
            found.append(self.equation())
        if self.next.kind == "=":
            raise ValueError(f"The hypothesis {self.text!r} has two '='. Write 'a = b, b = c' for a = b = c.")
        if self.next.kind != "end":
            self.refuse(f"{self.next.text!r} is out of place")
        return found if len(found) > 1 else [found[0]._replace(text=self.text)]

    def equation(self) -> LinearHypothesis:
        start = self.next.start
        row = self.sum(0)
        if self.takes("="):
            row = row - self.sum(0)
        if not np.isfinite(row).all():
            raise ValueError(f"The hypothesis {self.text!r} divides by 0, or has a number that is too large.")
        return LinearHypothesis(self.text[start : self.next.start].strip(), row[:-1], 0.0 - row[-1])

    def sum(self, depth: int) -> Array:
        """Read a sum. A sign between two products is read as part of the second."""
        total = self.product(depth)
        while self.next.kind in ("+", "-"):
            total = total + self.product(depth)
        return total

    def product(self, depth: int) -> Array:
        left = self.factor(depth)
        while True:
            is_implied = self.tokens[self.place - 1].kind == "number" and self.next.kind == "name"
            divides = self.takes("/")
            if not (divides or is_implied or self.takes("*")):
                return left
            left = self.combined(left, self.factor(depth), divides)

    def combined(self, left: Array, right: Array, divides: bool) -> Array:
        """The product or the ratio of two parts."""
        if not right[:-1].any():
            return left / right[-1] if divides else left * right[-1]
        if divides or left[:-1].any():
            self.refuse(_NOT_LINEAR, "Use delta_method.")
        return left[-1] * right

    def factor(self, depth: int) -> Array:
        if depth > _DEEPEST:
            self.refuse("it has too many parentheses or signs")
        if self.takes("+"):
            return self.factor(depth + 1)
        if self.takes("-"):
            return -self.factor(depth + 1)
        return self.atom(depth)

    def atom(self, depth: int) -> Array:
        if self.takes("("):
            inner = self.sum(depth + 1)
            if not self.takes(")"):
                self.refuse("a ')' is missing")
            return inner
        token = self.next
        value = np.zeros(len(self.names) + 1)
        if self.takes("number"):
            value[-1] = float(token.text)
        elif self.takes("name"):
            value[check.position("The hypothesis", token.text, self.names)] = 1.0
        else:
            self.refuse("a number or a coefficient is missing")
        return value
