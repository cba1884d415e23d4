"""Print an expression afresh, as R does when it names a term."""

from __future__ import annotations

import json
import re

from .._numbers import r_number
from .syntax import CONSTANTS, NAME, Node

_RESERVED = {"if", "else", "repeat", "while", "function", "for", "in", "next", "break", "."}
_UNSPACED = ("/", "^", ":", "%%", "%/%")
_NAME = re.compile(NAME)


def quoted(name: str) -> str:
    """A column name, in backquotes where R needs them."""
    if _NAME.fullmatch(name) and name[0] != "_" and name not in _RESERVED and name not in CONSTANTS:
        return name
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"


def unquoted(label: str) -> str:
    """A variable's label for a title or an axis, with its columns' names as the data have them."""
    return re.sub(r"`((?:[^`\\]|\\.)*)`", lambda name: re.sub(r"\\(.)", r"\1", name[1]), label)


def deparse(node: Node, exact: bool = False) -> str:
    """The text of a node. With ``exact``, numbers keep every digit, so that it parses back the same."""
    kind, value, children = node
    if kind == "name":
        return quoted(value)
    if kind == "number":
        text = r_number(value)
        exact = exact or isinstance(value, int)  # two large ids must not share a name
        return repr(value) if exact and float(text) != value else text
    if kind == "text":
        return json.dumps(value, ensure_ascii=False)
    if kind == "constant":
        return str(value)
    if kind == "dot":
        return "."
    if kind == "member":
        table, column, style = value
        if style != "$":
            key = column if isinstance(column, int) else deparse(Node("text", column))
            return f"{table}[, {key}]" if style == "[," else f"{table}[[{key}]]"
        return (
            f"{table}${column}" if quoted(column) == column else f"{table}[{deparse(Node('text', column))}]"
        )
    parts = [deparse(child, exact) for child in children]
    if kind == "group":
        return f"({parts[0]})"
    if kind == "list":
        return f"[{', '.join(parts)}]"
    if kind == "unary":
        return value + parts[0]
    if kind == "chain":
        joins = [sign if sign in _UNSPACED else f" {sign} " for sign in value]
        return parts[0] + "".join(join + part for join, part in zip(joins, parts[1:]))
    function, keywords = value
    if kind == "method":  # the space keeps a name or number from swallowing the dot
        receiver = parts.pop(0)
        function = f"{receiver}{'' if receiver[-1] in ')]`' else ' '}.{function}"
    arguments = (part if key is None else f"{key} = {part}" for key, part in zip(keywords, parts))
    return f"{function}({', '.join(arguments)})"
