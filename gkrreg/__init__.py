"""Robust regression by R formula. The public interface is ``__all__`` and ``gkrreg.sklearn``."""

import importlib as _importlib
import typing as _typing

from ._storage.migrations.from_1 import register_old_modules
from .datasets import list_datasets, load_dataset
from .errors import ConvergenceWarning, DataWarning, ExactFitWarning, GKRRWarning, InferenceWarning
from .models.coef_table import CoefTable, coef_table
from .models.compare import compare
from .models.gkrr.bootstrap import BootSummary, GKRRBoot
from .models.gkrr.function import gkrr
from .models.gkrr.gkrr_fit import GKRRFit, GKRRSummary, gkrr_boot
from .models.gkrr.sandwich import Sandwich
from .models.gkrr.sigma2 import sigma2_s1, sigma2_s2, sigma2_s3, sigma2_s4
from .models.lm import LMFit, lm
from .models.lmrob import LMRobFit, lmrob
from .models.rlm import RLMFit, rlm
from .postfit.estimates import Estimates
from .postfit.hypotheses import WaldTest
from .postfit.sensitivity_table import Sensitivity
from .postfit.summary import LinearSummary
from .report.document import Summary
from .rng import RRandom

if _typing.TYPE_CHECKING:
    from ._on_first_use import KRegFit, KRegSummary, KRLSFit, KRLSSummary, ManyFits, fit_many, kreg, krls
else:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module 'gkrreg' has no attribute {name!r}")
        return getattr(_importlib.import_module("gkrreg._on_first_use"), name)

    def __dir__():
        return sorted({*globals(), *__all__})


__version__ = "0.5.0"

register_old_modules()

__all__ = [
    "BootSummary",
    "CoefTable",
    "ConvergenceWarning",
    "DataWarning",
    "Estimates",
    "ExactFitWarning",
    "GKRRBoot",
    "GKRRFit",
    "GKRRSummary",
    "GKRRWarning",
    "InferenceWarning",
    "KRLSFit",
    "KRLSSummary",
    "KRegFit",
    "KRegSummary",
    "LMFit",
    "LMRobFit",
    "LinearSummary",
    "ManyFits",
    "RLMFit",
    "RRandom",
    "Sandwich",
    "Sensitivity",
    "Summary",
    "WaldTest",
    "coef_table",
    "compare",
    "fit_many",
    "gkrr",
    "gkrr_boot",
    "kreg",
    "krls",
    "list_datasets",
    "lm",
    "lmrob",
    "load_dataset",
    "rlm",
    "sigma2_s1",
    "sigma2_s2",
    "sigma2_s3",
    "sigma2_s4",
]
