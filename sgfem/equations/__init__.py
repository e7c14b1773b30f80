"""Equations: for each its space, its operator BᵀCB, its loads and its outputs."""
