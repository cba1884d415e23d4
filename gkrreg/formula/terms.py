"""Expand a formula into R's terms, in R's order.

patsy does the algebra of ``*``, ``:``, ``/`` and ``^``. It sees a skeleton only, in which every
variable is a placeholder: ``(log(x) + g)^2 - 1`` goes in as ``(v0 + v1):(v0 + v1)``. The intercept, offsets,
``.`` and the order of the result follow R's rules, here.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import patsy

from .deparse import deparse
from .factors import LEVEL_CALLS
from .limits import MAX_COLUMNS
from .syntax import COMPARISONS, Node, parse_expression, parse_formula

MAX_TERMS = 20_000  # before repeats are dropped; the design has its own, lower limit
_OPERATORS = {"+", "-", "*", "/", ":", "^", "%in%"}


@dataclass(frozen=True)
class Terms:
    """An expanded formula. A term is a tuple of labels, each a key of ``variables``."""

    response: Node
    variables: dict[str, Node]  # in order of first appearance, with those that ``-`` removed again
    terms: list[tuple[str, ...]]
    offsets: list[str]
    intercept: bool
    absorbed: list[tuple[str, ...]] = field(default_factory=list)  # the terms after ``|``
    absorbed_variables: dict[str, Node] = field(default_factory=dict)

    def text(self) -> str:
        """A formula with these terms written out."""
        sources = {}
        for label, node in self.variables.items():
            source = deparse(node, exact=True)
            sources[label] = f"({source})" if node.kind in ("chain", "unary") else source
        terms = [*self.terms, *((offset,) for offset in self.offsets)]
        right = " + ".join(":".join(sources[label] for label in term) for term in terms) or "1"
        if not self.intercept:
            right += " - 1"
        if self.absorbed:
            exact = {label: deparse(node, exact=True) for label, node in self.absorbed_variables.items()}
            right += " | " + " + ".join(":".join(exact[label] for label in term) for term in self.absorbed)
        return f"{deparse(self.response, exact=True)} ~ {right}"


class _Piece(NamedTuple):
    """Part of the skeleton."""

    text: str
    size: int  # an upper bound on its number of terms
    variables: frozenset[str]


def expand_formula(left: Node | None, right: Node, columns: Sequence[str] | None) -> Terms:
    """The terms of a parsed formula. ``columns`` are what ``.`` stands for, or None without data."""
    if left is None:
        raise ValueError(f'The formula ~ {deparse(right)} has no response. Name it left of "~".')
    terms = _expand(left, *_split(right), columns)
    if terms.absorbed and not terms.terms:
        raise ValueError(
            "The formula has no predictor before '|', so there is no coefficient to estimate. Add one; or "
            "for the means of the levels, write y ~ 0 + factor(g)."
        )
    for label, node in terms.variables.items():
        if _is_offset(node) and label not in terms.offsets:  # R would keep it, against what the formula says
            raise ValueError(
                f"{label} cannot be subtracted in a formula. Leave it out, or negate what is inside it."
            )
    return terms


def _is_offset(node: Node) -> bool:
    return node.kind == "call" and node.value[0] == "offset"


def updated_formula(old: str, change: str) -> str:
    """R's ``update.formula``: a ``.`` in ``change`` stands for that side of the expanded ``old``.

    The terms after ``|`` stay, unless ``change`` has that part too.
    """
    (old_left, old_right), (left, right) = parse_formula(old), parse_formula(change)
    assert old_left is not None

    def filled(node: Node, dot: Node) -> Node:
        return (
            dot
            if node.kind == "dot"
            else node._replace(children=tuple(filled(c, dot) for c in node.children))
        )

    if left is not None and left.kind in ("chain", "unary") and old_left.kind in ("chain", "unary"):
        old_left = Node("group", None, (old_left,))
    left = old_left if left is None else filled(left, old_left)
    (old_right, old_absorbed), (right, absorbed) = _split(old_right), _split(right)
    absorbed = old_absorbed if absorbed is None else filled(absorbed, old_absorbed or Node("number", 0.0))
    return _expand(left, filled(right, Node("group", None, (old_right,))), absorbed, None).text()


def _split(right: Node) -> tuple[Node, Node | None]:
    """The right side before any ``|``, and after it."""
    if right.kind != "chain" or right.value[0] != "|":
        return right, None
    if len(right.children) > 2:
        raise ValueError(
            "The formula has a second '|'. Join absorbed terms with '+', as in y ~ x | firm + year. "
            "Instruments are not supported, and clusters go in cluster=."
        )
    return right.children[0], right.children[1]


def _absorbed_terms(node: Node) -> dict[frozenset[str], list[Node]]:
    """The variables of each term after ``|``, by their labels. As in fixest, 0 stands for no term."""
    kind, signs, children = node
    if kind == "group":
        return _absorbed_terms(children[0])
    if kind == "number" and signs == 0:
        return {}
    if kind == "chain" and signs[0] in "+-":
        terms: dict[frozenset[str], list[Node]] = {}
        for sign, child in zip(("+", *signs), children):
            own = _absorbed_terms(child)
            terms = terms | own if sign == "+" else {key: terms[key] for key in terms if key not in own}
        return terms
    variables = {frozenset(_bare_names(variable)): variable for variable in crossed_variables(node)}
    return {frozenset().union(*variables): list(variables.values())}


def grouping_name(term: str) -> str:
    """The one name of a term that only tells rows apart, however it was spelt.

    ``factor(firm)`` is ``firm``. ``b:a``, ``a^b`` and ``interaction(a, b)`` are ``a:b``.
    """
    return ":".join(sorted(set(_bare_names(parse_expression(term)))))


def _bare_names(node: Node) -> list[str]:
    is_crossing = node.kind == "chain" and node.value[0] in ":^"
    is_wrapper = node.kind == "call" and node.value[0] in LEVEL_CALLS and not any(node.value[1])
    if is_crossing or (is_wrapper and (len(node.children) == 1 or node.value[0] == "interaction")):
        return [name for child in node.children for name in _bare_names(child)]
    return [deparse(node)]


def crossed_variables(node: Node) -> list[Node]:
    """The variables that a term after ``|`` crosses."""
    if node.kind == "chain" and node.value[0] in ":^":
        return [variable for child in node.children for variable in crossed_variables(child)]
    if node.kind not in ("name", "member", "call", "method") or _is_offset(node):
        raise ValueError(
            f"{deparse(node)} cannot be absorbed. After '|', join columns with '+', and cross them with ':', "
            "as in y ~ x | firm + region:year. A logical 'or' goes inside I()."
        )
    if node.kind == "call" and node.value[0].rpartition("::")[2] in ("as.numeric", "as.double"):
        raise ValueError(
            f"Every term after '|' is a factor, so {deparse(node)} would be no trend. Write a trend for each "
            "level before '|', as in y ~ x + factor(firm):year | firm + year."
        )
    return [node]


def names_in(formula: str) -> set[str]:
    """Every name in a formula, as `FormulaState` keeps it: ``x``, ``d$x``, and ``f(...)`` for a function."""
    names = set()
    for side in parse_formula(formula):
        for node in side.walk() if side else ():
            if node.kind == "name":
                names.add(node.value)
            elif node.kind == "member":
                names.add(deparse(node))
            elif node.kind == "call":
                names.add(f"{node.value[0]}(...)")
    return names


def _expand(left: Node, right: Node, after_bar: Node | None, columns: Sequence[str] | None) -> Terms:
    while left.kind == "group":
        left = left.children[0]
    absorbed = [] if after_bar is None else list(_absorbed_terms(after_bar).values())
    elsewhere = [node for part in [left, *itertools.chain(*absorbed)] for node in part.walk()]
    taken = {node.value for node in elsewhere if node.kind == "name"}
    taken |= {node.value[1] for node in elsewhere if node.kind == "member"}
    skeleton = _Skeleton(None if columns is None else [name for name in columns if name not in taken])
    response = skeleton.variable(left).text
    piece = skeleton.build(right, True)
    found = [] if piece is None else _terms_of(piece.text)
    labels = list(skeleton.nodes)
    terms = [tuple(labels[i] for i in term) for term in sorted(found, key=len) if term != [int(response[1:])]]
    offsets = [label for label, node in skeleton.nodes.items() if _is_offset(node)]
    for term in terms:
        if labels[0] in term:
            raise ValueError(
                f"The term {':'.join(term)} holds the response, which cannot predict itself. Drop it."
            )
        if len(term) > 1 and not set(term).isdisjoint(offsets):
            raise ValueError(
                f"The term {':'.join(term)} crosses an offset. Add offset(...) as a term of its own."
            )
    offsets = [label for label in offsets if (label,) in terms]
    terms = [term for term in terms if term[0] not in offsets]
    return Terms(
        response=left,
        variables=skeleton.nodes,
        terms=terms,
        offsets=offsets,
        intercept=skeleton.intercept or bool(absorbed),  # the effects hold one, whatever the formula says
        absorbed=[tuple(map(deparse, term)) for term in absorbed],
        absorbed_variables={deparse(node): node for term in absorbed for node in term},
    )


def _terms_of(skeleton: str) -> list[list[int]]:
    """The terms of a skeleton, each as the numbers of its variables."""
    if not re.search(r"[-*/:]", skeleton):  # a plain sum needs no algebra
        return [[int(number)] for number in dict.fromkeys(re.findall(r"\d+", skeleton))]
    described = patsy.ModelDesc.from_formula(f"0 + ({skeleton})").rhs_termlist
    return [sorted(int(factor.code[1:]) for factor in term.factors) for term in described]


class _Skeleton:
    """Rewrites a formula's right side with a placeholder for each variable, for patsy to expand."""

    def __init__(self, dot: Sequence[str] | None) -> None:
        self.dot = dot
        self.nodes: dict[str, Node] = {}
        self.placeholders: dict[str, str] = {}
        self.intercept = True

    def variable(self, node: Node) -> _Piece:
        label = deparse(node)
        self.nodes.setdefault(label, node)
        text = self.placeholders.setdefault(label, f"v{len(self.placeholders)}")
        return _Piece(text, 1, frozenset([text]))

    def build(self, node: Node, adding: bool) -> _Piece | None:
        """The skeleton of a node, or None if it has no terms. ``adding`` is false under a minus."""
        kind, value, children = node
        if kind == "group":
            return self.build(children[0], adding)
        if kind == "number" and value in (0, 1):
            self.intercept = (value == 1) == adding
            return None
        if kind == "dot":
            if self.dot is None:
                raise ValueError("The '.' in the formula stands for the columns of data; pass data=.")
            return _sum([self.variable(Node("name", name)) for name in self.dot])
        if kind == "unary" and value in "+-":
            piece = self.build(children[0], adding == (value == "+"))
            return piece if value == "+" else None
        if kind == "chain" and _OPERATORS.issuperset(value):
            piece = self.total(node, adding) if value[0] in "+-" else self.product(node, adding)
            if piece is not None and (piece.size > MAX_TERMS or len(piece.text) > 10 * MAX_TERMS):
                raise ValueError(
                    f"{deparse(node)[:200]} expands past the limit of {MAX_TERMS:,} terms. "
                    "Use fewer variables or crossings."
                )
            return piece
        if kind in ("number", "text", "constant", "list"):
            raise ValueError(
                f"{deparse(node)} is not a term. Put arithmetic inside I(), as in I(2 * x), "
                "and an awkward column name in `backquotes`."
            )
        if kind == "chain" and value[0] == "|":
            raise ValueError(
                f"({deparse(node)}) is a random effect, which is not supported. For fixed effects, end the "
                "formula in '|' without brackets, as in y ~ x | firm. A logical 'or' goes inside I()."
            )
        if kind == "chain" and not _OPERATORS.isdisjoint(value):
            raise ValueError(
                f"The term {deparse(node)} is not supported. To compute with it, put it inside I()."
            )
        return self.variable(node)

    def total(self, node: Node, adding: bool) -> _Piece | None:
        result: _Piece | None = None
        signed = zip(("+", *node.value), node.children)
        built = [(sign, self.build(child, adding == (sign == "+"))) for sign, child in signed]
        runs = itertools.groupby((pair for pair in built if pair[1]), key=lambda pair: pair[0])
        for count, (sign, run) in enumerate(runs):
            if count > 100:
                raise ValueError(
                    "The formula switches between + and - too often. Put the removed terms last."
                )
            piece = _sum([piece for _, piece in run if piece])
            assert piece is not None
            if sign == "+":
                result = _sum([result, piece]) if result else piece
            elif result:
                result = result._replace(text=f"({result.text} - {piece.text})")
        return result

    def product(self, node: Node, adding: bool) -> _Piece:
        def operand(child: Node) -> _Piece:
            piece = self.build(child, adding) if len(node.children) <= 50 else None
            if piece is None:
                raise ValueError(
                    f"Cannot cross {deparse(child)} in {deparse(node)[:200]}: each side must hold variables, "
                    "50 at most. Put arithmetic inside I()."
                )
            return piece

        left = operand(node.children[0])
        for sign, child in zip(node.value, node.children[1:]):
            if sign == "^":
                left = _power(left, child, node)
                if node.children[0].kind not in ("group", "dot") and len(left.variables) == 1:
                    raise ValueError(
                        f"In a formula, {deparse(node)} is no power: '^' crosses terms, and would leave just "
                        f"{deparse(node.children[0])}. Write I({deparse(node)})."
                    )
                continue
            right = operand(child)
            if sign == "%in%":  # each term on the left, with all the variables on the right
                sign, right = ":", right._replace(text=_balanced(sorted(right.variables), ":"), size=1)
            size = {":": left.size * right.size, "/": left.size + right.size}.get(
                sign, left.size + right.size + left.size * right.size
            )
            variables = left.variables | right.variables
            left = _Piece(f"({left.text} {sign} {right.text})", min(size, 2 ** len(variables)), variables)
        return left


def _power(base: _Piece, exponent: Node, node: Node) -> _Piece:
    while exponent.kind == "group":
        exponent = exponent.children[0]
    if exponent.kind != "number" or exponent.value < 1 or not float(exponent.value).is_integer():
        raise ValueError(
            f"In {deparse(node)}, '^' crosses terms and needs a whole number of at least 1. "
            f"For a power, write I({deparse(node)})."
        )
    order = min(int(exponent.value), base.size, len(base.variables), 16)
    size = sum(math.comb(base.size, k) for k in range(1, order + 1))
    # Every set of the base's single variables becomes a term. Listing too many would take patsy long.
    singles = sum(len(term) == 1 for term in _terms_of(base.text))
    at_least = sum(math.comb(singles, k) for k in range(1, order + 1))
    if at_least > MAX_COLUMNS:
        raise ValueError(
            f"{deparse(node)[:200]} expands to at least {at_least:,} terms, past the limit of "
            f"{MAX_COLUMNS:,} columns. Use fewer variables or a lower power."
        )
    # patsy's ** lists the base's own terms first. R lists them as they arise in base:(base:base).
    text = f"({base.text}:" * (order - 1) + base.text + ")" * (order - 1)
    return _Piece(text, min(size, 2 ** len(base.variables)), base.variables)


def _sum(pieces: list[_Piece]) -> _Piece | None:
    if not pieces:
        return None
    variables = frozenset().union(*(piece.variables for piece in pieces))
    return _Piece(_balanced([p.text for p in pieces], "+"), sum(p.size for p in pieces), variables)


def _balanced(texts: list[str], sign: str) -> str:
    """Join the texts by ``sign``, bracketed by halves.

    patsy recurses once for each level of brackets, and would overflow on a long plain sum.
    """
    if len(texts) <= 4:
        return texts[0] if len(texts) == 1 else f"({sign.join(texts)})"
    half = len(texts) // 2
    return f"({_balanced(texts[:half], sign)}{sign}{_balanced(texts[half:], sign)})"


def compared_in(expression: str) -> set[str]:
    """The names within an expression's comparisons."""
    names: set[str] = set()
    for node in parse_expression(expression).walk():
        if node.kind == "chain" and node.value[0] in (*COMPARISONS, "%in%"):
            names |= names_in(f"~ {deparse(node, exact=True)}")
    return names
