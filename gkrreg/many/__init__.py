"""``fit_many``: one model for each of many responses or groups."""

from .function import fit_many
from .many_fits import ManyFits

__all__ = ["ManyFits", "fit_many"]
