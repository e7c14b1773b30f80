"""The Karhunen-Loève modes of a finite-element solution."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import ConvergenceError, InputError
from sgfem.fem.evaluation import View


@dataclass(frozen=True, eq=False)
class SolutionModes:
    """Eigenvalues of the covariance, falling, and its eigenfunctions, orthonormal on the mesh."""

    eigenvalues: Array
    _view: View
    _unknowns: Array

    def eigenfunctions(self, points: ArrayLike) -> Array:
        """(n, modes), or (n, modes, c)."""
        values = self._view.at(checks.as_points(points, self._view.space.dim))(self._unknowns)
        return np.swapaxes(values, 1, 2).reshape(len(values), len(self.eigenvalues), *self._view.shape)

    __call__ = eigenfunctions


def leading_modes(view: View, modes: int, root: Any) -> SolutionModes:
    """Of unknowns R·ξ with uncorrelated unit ξ, from RᵀMR by block Lanczos with the mass matrix M."""
    size = root.shape[1]
    if checks.count("modes", modes) > size:
        raise InputError(f"this solution depends on {size} random variables, so it has no {modes} modes")
    mass, rng = view.space.for_components(view.space.mass()), np.random.default_rng(0)
    basis, images, new = np.zeros((size, 0)), np.zeros((size, 0)), rng.standard_normal((size, modes + 16))
    for _ in range(40):
        # One QR of everything stays orthonormal also where the new directions are nearly spent.
        new = np.linalg.qr(np.hstack([basis, new]))[0][:, basis.shape[1] :]
        basis, new = np.hstack([basis, new]), root.T @ (mass @ (root @ new))
        images = np.hstack([images, new])
        values, vectors = np.linalg.eigh(basis.T @ images)
        values, vectors = values[::-1][:modes], vectors[:, ::-1][:, :modes]
        residuals = np.linalg.norm(images @ vectors - basis @ vectors * values, axis=0)
        if basis.shape[1] == size or np.all(residuals <= 1e-6 * values + 1e-9 * values[0]):
            break
    else:
        raise ConvergenceError(f"the {modes} leading modes did not converge: ask for fewer")
    if not values[-1] > 1e-13 * values[0]:
        raise InputError(f"this solution has only {np.sum(values > 1e-13 * values[0])} modes above rounding")
    unknowns = root @ (basis @ vectors) / np.sqrt(values)
    return SolutionModes(values, view, unknowns * np.sign(rng.random(len(unknowns)) @ unknowns))
