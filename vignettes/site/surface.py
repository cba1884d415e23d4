"""What the API reference documents: the public names, and the members of the public classes."""

import inspect

import gkrreg
from gkrreg.sklearn import GKRRegressor

PUBLIC = {f"gkrreg.{name}": getattr(gkrreg, name) for name in gkrreg.__all__}
PUBLIC["gkrreg.sklearn.GKRRegressor"] = GKRRegressor
CLASSES = {name: kind for name, kind in PUBLIC.items() if inspect.isclass(kind)}


def own_members(kind, of_type):
    """A class's public members by name, without those it has from Python or scikit-learn."""
    found = {}
    for parent in reversed(kind.__mro__):
        if not parent.__module__.startswith("gkrreg"):
            continue
        for name, member in vars(parent).items():
            if not name.startswith("_") and of_type(member):
                found[name] = member
    return dict(sorted(found.items()))


def methods(kind):
    return own_members(kind, inspect.isfunction)


def properties(kind):
    return own_members(kind, lambda member: isinstance(member, property))
