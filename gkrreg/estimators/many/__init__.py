"""Many small fits at once, each with the result of the single estimator.

A batch handles the ordinary case only. Wherever the single fit would take a special path (an exact fit, a
singular or ill-conditioned matrix, a sentinel), the fit is marked as not ``sound`` and left to it.

Shapes: m fits, n rows, p coefficients.
"""
