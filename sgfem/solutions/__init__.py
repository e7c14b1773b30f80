"""Statistics of solutions, with their storage, export and plots."""
