"""``fit_many``: one model for each of many responses or groups."""
