"""Tables and plots, from plain values. Never imports the models."""
