"""The chaos expansion of a lognormal field, in the products H_α = Π_j He_αj(y_j), with E[H_α²] = α!.

The solvers never form these coefficients. They are here for users who assemble a Galerkin system themselves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from math import comb, factorial, prod

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array, Function
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import Kernel
from sgfem.fields.expansions.eigenpairs import Eigenpairs

Index = int | Sequence[int]


@dataclass(frozen=True, eq=False)
class LognormalChaos:
    """The chaos κ = floor + Σ_γ κ_γ·H_γ of a lognormal field, as `LognormalField.chaos` returns it.

    H_γ = Π_j He_γj(y_j) is a product of probabilists' Hermite polynomials in the variables of the expansion
    W = Σ_j a_j·y_j. It is not normalised: E[H_γ²] = γ!. A multi-index is a list of degrees, and may omit
    trailing zeros. The sum is E[κ | y], which keeps the mean of κ however few modes there are.

    Attributes
    ----------
    expansion : Eigenpairs
        The terms of W.
    floor, excess : function of position
        The floor, and E[κ] − floor.
    kernel : kernel
        The covariance of W.

    Examples
    --------
    >>> import sgfem as sg
    >>> kappa = sg.LognormalField(sg.Modes([0.5]), floor=1.0)  # 1 + exp(y/2)
    >>> chaos = kappa.chaos(sg.box([0.0], [1.0], [4]), modes=1)
    >>> chaos.coefficient([1], [0.3]).round(4)  # exp(1/8)/2
    array([0.5666])
    >>> chaos.galerkin_coefficient([0], [0], [0.3]).round(4)  # the mean
    array([2.1331])
    """

    expansion: Eigenpairs
    floor: Function
    excess: Function
    kernel: Kernel

    def __repr__(self) -> str:
        modes = f"{self.expansion.modes} modes that capture {100 * self.captured:.4g} % of the variance"
        return f"<chaos of a lognormal field, from an expansion in {modes}>"

    @property
    def captured(self) -> float:
        """The share of the variance of W, integrated over the domain, that the modes carry."""
        return self.expansion.captured

    def captured_at(self, points: ArrayLike) -> Array:
        """Return the share Σ_j a_j²/Var W that the modes carry at each point; 1 where W has no variance.

        Parameters
        ----------
        points : (n, dim) array
            Points of the domain.

        Returns
        -------
        (n,) array
        """
        at = checks.as_points(points, self.expansion.dim)
        total, carried = self.kernel.diagonal(at), np.square(self.amplitudes(at)).sum(axis=1)
        return np.divide(carried, total, out=np.ones(len(at)), where=total > 0)

    def amplitudes(self, points: ArrayLike) -> Array:
        """Evaluate the a_j = Cov(W, y_j).

        Parameters
        ----------
        points : (n, dim) array
            Points of the domain.

        Returns
        -------
        (n, modes) array
        """
        return self.expansion.amplitudes(points)

    def coefficient(self, gamma: Index, points: ArrayLike) -> Array:
        """Evaluate κ_γ = (E[κ] − floor)·Π_j a_j^γj/γj!. The floor is not part of κ_0.

        Parameters
        ----------
        gamma : int or list of int
            The degree in each variable. One number is the degree in the first.
        points : (n, dim) array
            Points of the domain.

        Returns
        -------
        (n,) array
        """
        at = checks.as_points(points, self.expansion.dim)
        result = self.excess(at)
        for a, n in zip(self.amplitudes(at).T, self._index(gamma), strict=True):
            result = result * a**n * (1 / factorial(n))
        return result

    def galerkin_coefficient(self, alpha: Index, beta: Index, points: ArrayLike) -> Array:
        """Evaluate E[κ·H_α·H_β], with the floor, and without any truncation of κ in degree.

        Parameters
        ----------
        alpha, beta : int or list of int
            The degree in each variable. One number is the degree in the first.
        points : (n, dim) array
            Points of the domain.

        Returns
        -------
        (n,) array
        """
        at = checks.as_points(points, self.expansion.dim)
        result, floor = self.excess(at), self.floor(at)
        for a, m, n in zip(self.amplitudes(at).T, self._index(alpha), self._index(beta), strict=True):
            pairings = (float(comb(m, r) * comb(n, r) * factorial(r)) for r in range(min(m, n) + 1))
            result = result * sum(ways * a ** (m + n - 2 * r) for r, ways in enumerate(pairings))
            floor = floor * (float(factorial(m)) if m == n else 0.0)
        return floor + result

    def _index(self, index: Index) -> list[int]:
        """Return a user's multi-index with exactly one degree for each mode."""
        degrees, modes = _degrees(index), self.expansion.modes
        if any(degrees[modes:]):
            raise InputError(f"the index {index} uses more than the {modes} modes of this expansion")
        return (degrees + [0] * modes)[:modes]


def triple_product(alpha: Index, beta: Index, gamma: Index) -> int:
    """Return E[H_α·H_β·H_γ] for products H of probabilists' Hermite polynomials, with E[H_α²] = α!.

    Parameters
    ----------
    alpha, beta, gamma : int or list of int
        Degrees, or multi-indices, which may omit trailing zeros.

    Returns
    -------
    int
        The exact value.

    Examples
    --------
    >>> import sgfem as sg
    >>> sg.LognormalField.triple_product(3, 4, 5)
    1440
    """
    result = 1
    for degrees in zip_longest(_degrees(alpha), _degrees(beta), _degrees(gamma), fillvalue=0):
        half, odd = divmod(sum(degrees), 2)
        if odd or half < max(degrees):
            return 0
        result *= prod(map(factorial, degrees)) // prod(factorial(half - n) for n in degrees)
    return result


def _degrees(index: Index) -> list[int]:
    return [checks.count("each degree of an index", n, least=0) for n in np.ravel(index).tolist()]
