"""The Karhunen-Loève expansion W = Σ_j a_j(x)·y_j, with a_j = √λ_j·e_j and uncorrelated y_j of variance 1."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError, warn
from sgfem.fields.covariance.kernels import Kernel, Modes, Stationary, as_kernel
from sgfem.fields.expansions.eigensolver import MOST_MODES, Stage, eigenpairs
from sgfem.linalg.threads import serial_blas
from sgfem.mesh.geometry import Geometry
from sgfem.mesh.prepare import prepared
from sgfem.mesh.quadrature import Patches, cell_patches


class Expansion(ABC):
    """The first `modes` terms of a field with the covariance `kernel` on the `patches`."""

    kernel: Kernel
    patches: Patches
    modes: int

    @abstractmethod
    def amplitudes(self, points: ArrayLike) -> Array:
        """The a_j, as (n, modes)."""

    @cached_property
    def eigenvalues(self) -> Array:
        """∫a_j², the variance that each term carries."""
        points, weights = self._rule()
        blocks = np.array_split(np.arange(len(points)), len(points) * self.modes // 2**22 + 1)
        return np.sum(
            [weights[block] @ np.square(self.amplitudes(points[block])) for block in blocks], axis=0
        )

    @cached_property
    def captured(self) -> float:
        """The share of the field's variance, integrated over the domain, that these terms carry."""
        if isinstance(self.kernel, Stationary):
            rule = self.patches.rule(1 if self.patches.geometry.affine else 4)
            total = self.kernel.diagonal(rule.flat[:1])[0] * rule.weights.sum()
        else:
            points, weights = self._rule()
            blocks = np.array_split(np.arange(len(points)), len(points) // 2**15 + 1)
            total = sum(weights[block] @ self.kernel.diagonal(points[block]) for block in blocks)
        return min(1.0, float(self.eigenvalues.sum() / total)) if total > 0 else 1.0

    def eigenfunctions(self, points: ArrayLike) -> Array:
        """The e_j = a_j/√λ_j, as (n, modes)."""
        return self.amplitudes(points) / np.sqrt(np.where(self.eigenvalues > 0, self.eigenvalues, 1.0))

    def __call__(self, points: ArrayLike) -> Array:
        return self.eigenfunctions(points)

    def __repr__(self) -> str:
        return f"<expansion in {self.modes} modes that capture {100 * self.captured:.4g} % of the variance>"

    def _points(self, points: ArrayLike) -> Array:
        return checks.as_points(points, self.patches.geometry.dim)

    def _rule(self) -> tuple[Array, Array]:
        """A rule of some thousand points at least, so that a coarse mesh does not coarsen integrals."""
        per_axis = (10_000 / len(self.patches.cells)) ** (1 / max(self.patches.dim, 1))
        rule = self.patches.rule(int(np.clip(2 * per_axis, 2, 199)))
        return rule.flat, rule.weights.ravel()


@dataclass(frozen=True, eq=False, repr=False)
class GivenModes(Expansion):
    """The functions of a `Modes` kernel in their order. They are orthogonal only if they were given so."""

    kernel: Modes
    patches: Patches
    modes: int

    def amplitudes(self, points: ArrayLike) -> Array:
        return self.kernel.values(self._points(points), self.modes)

    @cached_property
    def captured(self) -> float:
        return 1.0 if self.modes == len(self.kernel.functions) else super().captured


@dataclass(frozen=True, eq=False, repr=False)
class Eigenmodes(Expansion):
    """Orthonormal eigenfunctions, by falling eigenvalue."""

    kernel: Kernel
    patches: Patches
    modes: int
    stages: list[Stage]

    @cached_property
    def eigenvalues(self) -> Array:
        return np.concatenate([np.zeros(0), *(stage.eigenvalues for stage in self.stages)])

    def amplitudes(self, points: ArrayLike) -> Array:
        at = self._points(points)
        values = np.empty((len(at), self.modes))
        for start in range(0, len(at), 2**13):
            block, first = slice(start, start + 2**13), 0
            for stage in self.stages:
                columns = slice(first, first := first + len(stage.eigenvalues))
                np.multiply(stage(at[block]), np.sqrt(stage.eigenvalues), out=values[block, columns])
        return values


def expansion(kernel: Any, patches: Patches, modes: int) -> Expansion:
    """Up to `modes` terms on cells or facets: fewer if the kernel has no more. It never warns."""
    kernel, modes = as_kernel(kernel), checks.count("modes", modes)
    if kernel.channels > 1:
        raise InputError("a kernel of several correlated components has no scalar expansion: use sampling")
    if not len(patches.cells):
        raise InputError("a random field cannot be expanded on an empty part of the mesh")
    if isinstance(kernel, Modes):
        return GivenModes(kernel, patches, min(modes, len(kernel.functions)))
    with serial_blas():
        stages = eigenpairs(kernel, patches, modes)
    return Eigenmodes(kernel, patches, sum(len(stage.eigenvalues) for stage in stages), stages)


def karhunen_loeve(kernel: Any, mesh: Mesh, modes: int) -> Expansion:
    """The leading eigenpairs of ∫kernel(x, y)·e(y) dy = λ·e(x) on the domain of the mesh.

    The result has `eigenvalues`, `captured` (their share of the variance), and `eigenfunctions(points)` and
    `amplitudes(points)`, each (n, modes). Its first modes are the same however many are asked for.
    """
    if checks.count("modes", modes) > MOST_MODES and not isinstance(kernel, Modes):
        raise InputError(f"at most {MOST_MODES} modes can be computed, not {modes}: sampling needs none")
    return delivered(expansion(kernel, whole_mesh(mesh), modes), modes)


def whole_mesh(mesh: Mesh) -> Patches:
    return cell_patches(Geometry(prepared(mesh)))


def delivered(result: Expansion, modes: int) -> Expansion:
    """The expansion for a user, who must hear of missing modes and of missing variance."""
    if result.modes < modes:
        raise InputError(
            f"{modes} modes were asked for, but the kernel has only {result.modes} above rounding on this "
            "domain: ask for no more than that"
        )
    if result.captured < 0.8:
        warn(
            f"{modes} modes capture only {100 * result.captured:.3g} % of the variance. "
            "Take more modes, or sample the whole field."
        )
    return result
