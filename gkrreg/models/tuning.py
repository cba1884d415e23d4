"""Check the tuning constants of a psi function, for lmrob and rlm."""

from __future__ import annotations

from dataclasses import fields
from typing import Any, TypeVar

from .. import _checks as check
from ..estimators.mm.psi import Hampel, Lqq, Psi

P = TypeVar("P", bound=Psi)


def tuned(kind: type[P], name: str, constants: Any) -> P:
    """A psi of this kind, with the constants given for the argument ``name``."""
    values = check.vector(name, constants, len(fields(kind))).tolist()  # type: ignore[arg-type]
    if min(values) <= 0:
        raise ValueError(f"{name} must be above 0; got {constants!r}.")
    psi = kind(*values)
    if isinstance(psi, Hampel) and not psi.a <= psi.b < psi.c:
        raise ValueError(f"{name} of hampel must rise, a <= b < c; got {constants!r}.")
    if isinstance(psi, Lqq) and not (psi.k > 1 and psi.a > 0):
        raise ValueError(f"{name} of lqq is (b, c, k) with 1 < k < 2 + 2c/b; got {constants!r}.")
    return psi
