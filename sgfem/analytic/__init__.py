"""Closed forms from the literature. They know nothing of finite elements, and so can check them."""

from sgfem.analytic.helmholtz import HelmholtzSpace
from sgfem.analytic.lame import LameDisc, LameHalfPlane
from sgfem.analytic.ornstein_uhlenbeck import OrnsteinUhlenbeck
from sgfem.analytic.potential import (
    BiharmonicDisc,
    LaplaceBall,
    LaplaceDisc,
    LaplaceHalfPlane,
    LaplaceHalfSpace,
    NeumannDisc,
)
from sgfem.analytic.symbol import SymbolSpace

__all__ = [
    "BiharmonicDisc",
    "HelmholtzSpace",
    "LameDisc",
    "LameHalfPlane",
    "LaplaceBall",
    "LaplaceDisc",
    "LaplaceHalfPlane",
    "LaplaceHalfSpace",
    "NeumannDisc",
    "OrnsteinUhlenbeck",
    "SymbolSpace",
]
