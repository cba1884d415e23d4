"""Formula and data in, design out. The only part of the package that imports patsy."""

from .columns import is_vector, read_column
from .deparse import quoted
from .design import Design, EstimationSample, build_design
from .frame import ModelFrame
from .missing import OnMissing
from .row_options import RowOption
from .table import Table
from .terms import names_in, updated_formula
from .times import is_times
from .values import Factor, as_numbers
from .variables import evaluate_formula

__all__ = [
    "Design",
    "EstimationSample",
    "Factor",
    "ModelFrame",
    "OnMissing",
    "RowOption",
    "Table",
    "as_numbers",
    "build_design",
    "evaluate_formula",
    "is_times",
    "is_vector",
    "names_in",
    "quoted",
    "read_column",
    "updated_formula",
]
