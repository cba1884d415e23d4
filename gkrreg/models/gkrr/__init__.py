"""Gaussian kernel robust regression: the function, its fit, its bootstrap and its widths."""

from .bootstrap import BootSummary, GKRRBoot
from .function import gkrr
from .gkrr_fit import GKRRFit, GKRRSummary, gkrr_boot
from .sandwich import Sandwich
from .sigma2 import sigma2_s1, sigma2_s2, sigma2_s3, sigma2_s4

__all__ = [
    "BootSummary",
    "GKRRBoot",
    "GKRRFit",
    "GKRRSummary",
    "Sandwich",
    "gkrr",
    "gkrr_boot",
    "sigma2_s1",
    "sigma2_s2",
    "sigma2_s3",
    "sigma2_s4",
]
