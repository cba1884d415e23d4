"""Nonparametric kernel regression: Nadaraya-Watson, local linear, Priestley-Chao and Gasser-Mueller."""
