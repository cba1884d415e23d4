"""Gaussian kernel robust regression (De Carvalho, Lima Neto and Ferreira 2017)."""
