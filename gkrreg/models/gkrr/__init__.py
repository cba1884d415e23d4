"""Gaussian kernel robust regression: the function, its fit, its bootstrap and its widths."""
