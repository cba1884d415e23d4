"""Automatic relevance determination: one sigma for each column, from the derivatives of a pilot fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, Array
from .effects import FittedSurface
from .kernel import StandardisedData, kernel_times
from .search import LambdaSearch
from .spectrum import ExactSpectrum, Spectrum

IMPORTANCES = ("avgderiv", "vsq")


class ARDSettings(NamedTuple):
    """How ARD sets each column's sigma: the measure of its importance, and the power alpha of that."""

    alpha: float
    importance: str


class KernelExpansion(NamedTuple):
    """A fitted function, sum_j c_j k(z, centres_j), in standard units."""

    centres: Array
    sigma: Array | float
    c: Array

    @classmethod
    def searched(cls, spectrum: Spectrum, sigma: Array | float, search: LambdaSearch) -> KernelExpansion:
        return cls(spectrum.centres, sigma, spectrum.coefficients(search.best(spectrum)))

    def at(self, z: Array) -> Array:
        return kernel_times(z, self.centres, self.sigma, self.c)


def default_fit(rows: StandardisedData, sigma: Array | float) -> KernelExpansion:
    return KernelExpansion.searched(ExactSpectrum(rows, sigma), sigma, LambdaSearch())


class ARDPilot:
    """A fit with one sigma, whose derivatives tell how important each column is.

    ``units`` rescales the derivatives, to repeat a mistake of R's under ``r_compat``.
    """

    def __init__(self, rows: StandardisedData, sigma: float, units: Array | float = 1.0) -> None:
        self.fit = default_fit(rows, sigma)
        self.sigma = sigma
        surface = FittedSurface(rows.z, rows.z, np.full(rows.z.shape[1], sigma), self.fit.c, rows.w)
        slopes = surface.derivatives().pointwise * units
        self.importances = {
            "avgderiv": np.abs(rows.w @ slopes / rows.w.sum()),
            "vsq": np.mean(slopes**2, axis=0),
        }

    def sigmas(self, relevance: ARDSettings, cap: float) -> Array:
        importance = np.maximum(self.importances[relevance.importance], EPS)
        with np.errstate(over="ignore"):
            return self.sigma * np.clip((np.median(importance) / importance) ** relevance.alpha, 1 / cap, cap)
