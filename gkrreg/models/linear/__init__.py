"""What the linear models share on the way to a fit: their base classes, prior weights and clusters."""
