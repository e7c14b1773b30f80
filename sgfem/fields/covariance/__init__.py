"""Covariance kernels, and their spectra and windows."""
