"""Covariance kernels, expansions and samplers of random inputs."""
