"""The eigenpairs of a covariance, whether of an input, a finite-element solution or a closed form."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chunks import chunks


class Eigenpairs:
    """The leading terms of u = mean + Σ_j √λ_j·e_j(x)·y_j, with uncorrelated y_j of variance 1.

    `karhunen_loeve` returns one. Each e_j has the norm 1 in L² of the domain. The e_j are orthogonal and the
    λ_j fall, except that the terms of a `Modes` kernel or of the Hermite basis stay as they are given.

    Parameters
    ----------
    eigenvalues : (modes,) array, or a function without arguments
        The λ_j. A function computes them when they are first needed.
    dim : int
        The number of coordinates of a point.
    functions : function
        It takes checked points (n, dim) and gives the e_j as (n, modes), or (n, modes, c) for c components.
    total : function without arguments, or None
        It gives the integral of the variance, and is called only for `captured`. None says that these terms
        are the whole field.
    modes : int
        The number of terms, if `eigenvalues` is a function.
    normalised : bool
        False says that `functions` gives the amplitudes √λ_j·e_j of a scalar field instead.

    Attributes
    ----------
    modes : int
        The number of terms.

    Examples
    --------
    >>> import sgfem as sg
    >>> pairs = sg.karhunen_loeve(sg.Modes([2.0, lambda p: p[:, 0]]), sg.box([0.0], [1.0], [4]), modes=1)
    >>> pairs.eigenvalues.round(3), round(pairs.captured, 3)
    (array([4.]), 0.923)
    >>> pairs.amplitudes([0.5]), pairs.eigenfunctions([0.5]).round(3)
    (array([[2.]]), array([[1.]]))
    """

    def __init__(
        self,
        eigenvalues: Array | Callable[[], Array],
        dim: int,
        functions: Callable[[Array], Array],
        total: Callable[[], float] | None,
        *,
        modes: int = 0,
        normalised: bool = True,
    ) -> None:
        self.modes = modes if callable(eigenvalues) else len(eigenvalues)
        self.dim, self.functions, self.total = dim, functions, total
        self._eigenvalues, self._normalised = eigenvalues, normalised

    def __repr__(self) -> str:
        # Not `captured`: it may be costly, and it has no value where the variance is infinite.
        listed = np.array2string(self.eigenvalues, 200, precision=4, threshold=6)
        return f"<expansion in {self.modes} modes with the eigenvalues {listed}>"

    @cached_property
    def eigenvalues(self) -> Array:
        """The λ_j, as (modes,): the variance that each term carries, integrated over the domain."""
        return self._eigenvalues() if callable(self._eigenvalues) else self._eigenvalues

    @cached_property
    def captured(self) -> float:
        """The share of the variance, integrated over the domain, that these terms carry."""
        total = 0.0 if self.total is None else self.total()
        return min(1.0, float(self.eigenvalues.sum() / total)) if total > 0 else 1.0

    def eigenfunctions(self, points: ArrayLike) -> Array:
        """Evaluate the e_j. Calling the object does the same.

        Parameters
        ----------
        points : (n, dim) array
            Points of the domain.

        Returns
        -------
        (n, modes) array, or (n, modes, c) for a field of c components
        """
        if self._normalised:
            return self._scaled(points, np.ones(self.modes))
        return self.amplitudes(points) / np.sqrt(np.where(self.eigenvalues > 0, self.eigenvalues, 1.0))

    __call__ = eigenfunctions

    def amplitudes(self, points: ArrayLike) -> Array:
        """Evaluate the a_j = √λ_j·e_j, which are the covariances of the field with the y_j.

        Parameters
        ----------
        points : (n, dim) array
            Points of the domain.

        Returns
        -------
        (n, modes) array, or (n, modes, c) for a field of c components
        """
        if self._normalised:
            return self._scaled(points, np.sqrt(self.eigenvalues))
        return self.functions(checks.as_points(points, self.dim))

    def _scaled(self, points: ArrayLike, factors: Array) -> Array:
        """Return factors[j]·e_j at the points, with only a chunk of values held beside the result."""
        at = checks.as_points(points, self.dim)
        for part in chunks(len(at), max(self.modes, 64), 2**19):  # at most 8,192 points, which is faster
            values = self.functions(at[part])
            if part.start == 0:  # only now is the number of components known
                result = np.empty((len(at), *values.shape[1:]), values.dtype)
            np.multiply(values, factors if values.ndim == 2 else factors[:, None], out=result[part])
        return result
