"""Closed forms for linear equations in the whole space under Lévy forcing."""
