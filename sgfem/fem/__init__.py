"""Finite elements: spaces, operator terms, constraints, loads and evaluation."""
