"""Gaussian kernel robust regression: the function, its fit, its bootstrap and its widths."""

from .bootstrap import GKRRBoot
from .fit import GKRRFit, gkrr_boot
from .function import gkrr
from .widths import sigma2_s1, sigma2_s2, sigma2_s3, sigma2_s4

__all__ = ["GKRRBoot", "GKRRFit", "gkrr", "gkrr_boot", "sigma2_s1", "sigma2_s2", "sigma2_s3", "sigma2_s4"]
