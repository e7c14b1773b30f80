"""The cases of the catalogue, a module for each topic."""
