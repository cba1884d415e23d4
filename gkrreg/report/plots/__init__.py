"""Plots. The models import these modules on first use, so that importing gkrreg does not load matplotlib."""
