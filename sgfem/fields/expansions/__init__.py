"""Expansions of a Gaussian field in modes: Karhunen-Loève, and the bases made from a window."""
