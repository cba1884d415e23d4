"""From an estimator's equations to covariances, degrees of freedom and tests, and the signs of doubt."""
