"""Stochastic Galerkin finite elements: statistics of partial differential equations with random inputs.

The names of this module and of `sgfem.analytic` are the public interface; all else is private.
They load on first use, so that `import sgfem` and `sgfem --help` answer at once.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "errors": "AccuracyWarning ConvergenceError InputError SgfemError",
    "mesh": "ball box disc half_plane half_space read_mesh",
    "fields.kernels": "Cauchy Exponential Matern Modes PowerLaw SincSquared SquaredExponential",
    "fields.karhunen_loeve": "karhunen_loeve",
    "fields.inputs": "Polar",
    "fields.gaussian": "GaussianField WhiteNoise",
    "fields.lognormal": "LognormalField",
    "fields.affine": "AffineField",
    "fields.matrix": "MatrixField",
    "fields.isotropic": "Isotropic",
    "fields.levy": "LevyNoise",
    "equations.diffusion": "Diffusion",
    "equations.elasticity": "Elasticity",
    "equations.biharmonic": "Biharmonic",
    "equations.helmholtz": "Helmholtz",
    "equations.outputs": "Compliance Flux Integral PointValue VonMises",
    "solutions.base": "Solution",
    "solutions.storage": "load",
    "methods.solve": "solve",
    "methods.exact": "Exact",
    "methods.galerkin": "Galerkin",
    "methods.collocation": "Collocation",
    "methods.monte_carlo": "MonteCarlo",
    "methods.multilevel": "Multilevel",
    "homogenisation": "apparent_stiffness",
    "linalg.threads": "set_threads",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}

__all__ = [*sorted(_HOME_OF), "analytic"]


def __getattr__(name: str) -> Any:
    if name == "analytic":
        return import_module("sgfem.analytic")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'sgfem' has no attribute {name!r}")
    return getattr(import_module(f"sgfem.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
