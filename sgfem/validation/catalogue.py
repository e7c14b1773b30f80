"""The list of cases. Each is the function of its name, with underscores, in its module, and fills a `Study`."""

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
]
