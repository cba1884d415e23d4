"""S-, M- and MM-estimates, as robustbase::lmrob and MASS::rlm compute them."""
