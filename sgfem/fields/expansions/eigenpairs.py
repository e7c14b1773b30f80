"""The eigenpairs of a covariance, whether of an input, a finite-element solution or a closed form."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chunks import chunks


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """The leading terms of u = mean + Σ_j √λ_j·e_j(x)·y_j, with uncorrelated y_j of variance 1.

    Attributes
    ----------
    eigenvalues : (modes,) array
        The variances λ_j that the terms carry, integrated over the domain.
    """

    eigenvalues: Array
    dim: int = field(repr=False)
    functions: Callable[[Array], Array] = field(repr=False)  # the e_j at checked points
    total: Callable[[], float] = field(repr=False)  # the integral of the variance, which may be costly

    @property
    def modes(self) -> int:
        """The number of terms."""
        return len(self.eigenvalues)

    @cached_property
    def captured(self) -> float:
        """The share of the variance, integrated over the domain, that these terms carry."""
        total = self.total()
        return min(1.0, float(self.eigenvalues.sum() / total)) if total > 0 else 1.0

    def eigenfunctions(self, points: ArrayLike) -> Array:
        """The e_j at points (n, dim), as (n, modes), or (n, modes, c) for a field of c components."""
        at = checks.as_points(points, self.dim)
        return np.concatenate([self.functions(at[part]) for part in chunks(len(at), self.modes, 2**19)])

    __call__ = eigenfunctions

    def amplitudes(self, points: ArrayLike) -> Array:
        """The a_j = √λ_j·e_j at points (n, dim), in the shape of `eigenfunctions`."""
        return np.einsum("nj...,j->nj...", self.eigenfunctions(points), np.sqrt(self.eigenvalues))
