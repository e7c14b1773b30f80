"""The stochastic Galerkin method."""
