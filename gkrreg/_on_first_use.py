"""The public names that are imported when one is first used, so that other scripts start sooner."""

from .many.function import fit_many
from .many.many_fits import ManyFits
from .models.kreg.function import kreg
from .models.kreg.kreg_fit import KRegFit, KRegSummary
from .models.krls.function import krls
from .models.krls.krls_fit import KRLSFit, KRLSSummary

__all__ = ["KRLSFit", "KRLSSummary", "KRegFit", "KRegSummary", "ManyFits", "fit_many", "kreg", "krls"]
