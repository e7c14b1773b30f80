"""Closed forms from the literature. They know nothing of finite elements, and so can check them."""

from sgfem.analytic.boundary_data.lame import LameDisc, LameHalfPlane
from sgfem.analytic.boundary_data.potential import (
    BiharmonicDisc,
    LaplaceBall,
    LaplaceDisc,
    LaplaceHalfPlane,
    LaplaceHalfSpace,
    NeumannDisc,
)
from sgfem.analytic.levy_forcing.helmholtz import HelmholtzSpace
from sgfem.analytic.levy_forcing.levy_process import LevyProcess
from sgfem.analytic.levy_forcing.noise_integral import NoiseIntegral
from sgfem.analytic.levy_forcing.ornstein_uhlenbeck import OrnsteinUhlenbeck
from sgfem.analytic.levy_forcing.symbol import SymbolSpace

__all__ = [
    "BiharmonicDisc",
    "HelmholtzSpace",
    "LameDisc",
    "LameHalfPlane",
    "LaplaceBall",
    "LaplaceDisc",
    "LaplaceHalfPlane",
    "LaplaceHalfSpace",
    "LevyProcess",
    "NeumannDisc",
    "NoiseIntegral",
    "OrnsteinUhlenbeck",
    "SymbolSpace",
]
