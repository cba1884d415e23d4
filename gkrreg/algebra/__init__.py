"""Weighted least squares, for one regression or a batch. The only layer that knows how X is held."""
