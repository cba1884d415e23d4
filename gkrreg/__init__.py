"""Robust regression by R formula. The public interface is ``__all__`` and ``gkrreg.sklearn``."""

from .datasets import list_datasets, load_dataset
from .errors import ConvergenceWarning, DataWarning, ExactFitWarning, GKRRWarning, InferenceWarning
from .models.compare import compare
from .models.gkrr import GKRRBoot, GKRRFit, gkrr, gkrr_boot, sigma2_s1, sigma2_s2, sigma2_s3, sigma2_s4
from .models.kreg import KRegFit, kreg
from .models.krls import KRLSFit, krls
from .models.lm import LMFit, lm
from .models.lmrob import LMRobFit, lmrob
from .models.rlm import RLMFit, rlm
from .rng import RRandom

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "ExactFitWarning",
    "GKRRBoot",
    "GKRRFit",
    "GKRRWarning",
    "InferenceWarning",
    "KRLSFit",
    "KRegFit",
    "LMFit",
    "LMRobFit",
    "RLMFit",
    "RRandom",
    "compare",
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
