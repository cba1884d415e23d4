"""Kernel regularized least squares (Hainmueller and Hazlett 2014). Symbols follow vignettes/krls.md."""
