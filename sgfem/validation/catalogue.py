"""The list of cases. Each is a function that fills a `Study`, named as the case but with underscores."""

from typing import NamedTuple


class Case(NamedTuple):
    name: str
    module: str
    title: str


CASES = [
    Case("laplace-dirichlet-disc", "boundary", "Laplace's equation on the disc, random boundary values"),
    Case("laplace-neumann-disc", "boundary", "Laplace's equation on the disc, random boundary flux"),
    Case("biharmonic-disc", "boundary", "The biharmonic equation on the disc, random value and slope"),
    Case("lame-disc", "boundary", "Elasticity on the disc, random boundary displacement"),
    Case("laplace-dirichlet-ball", "boundary", "Laplace's equation in the ball, random boundary values"),
    Case("laplace-half-plane", "boundary", "Laplace's equation on the half-plane, random surface values"),
    Case("lame-half-plane", "boundary", "Elasticity on the half-plane, random surface displacement"),
    Case("laplace-half-space", "boundary", "Laplace's equation on the half-space, random surface values"),
    Case("karhunen-loeve", "coefficients", "Eigenpairs of the exponential kernel on an interval"),
    Case("lognormal-reference", "coefficients", "Galerkin on a square with a lognormal conductivity"),
    Case("affine-benchmark", "coefficients", "The affine benchmark of Eigel, Gittelson, Schwab and Zander"),
    Case("flux-problem", "coefficients", "Flow through a lognormal bar, against its exact moments"),
    Case("matrix-traction", "matrices", "Strain of a random elasticity tensor under a uniform stress"),
    Case("matrix-displacement", "matrices", "Stress of a random elasticity tensor under a uniform strain"),
    Case("matrix-bar", "matrices", "Mean extension of a bar whose random tensor varies along it"),
    Case("matrix-laminate", "matrices", "Mean stress and strain in a laminate of random tensors"),
    Case("matrix-bounds", "matrices", "Mean compliance between the Voigt and Reuss bounds"),
    Case("levy-closed-forms", "levy", "Closed forms for Lévy forcing, against reference values"),
    Case("levy-cumulants", "levy", "Gaussian, Poisson and gamma forcing: one covariance, three laws"),
    Case("helmholtz-1d", "helmholtz", "Damped waves driven by white noise, on the line"),
    Case("helmholtz-2d", "helmholtz", "Damped waves driven by white noise, in the plane"),
    Case("helmholtz-3d", "helmholtz", "Damped waves driven by white noise, in space"),
]
