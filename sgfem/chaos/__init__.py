"""Polynomial chaos: index sets, polynomial families, and the Galerkin form of a random coefficient."""
