"""From estimates to findings: what is doubtful, and for which coefficients and rows. It has no words."""
