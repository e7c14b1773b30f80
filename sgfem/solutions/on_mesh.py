"""What all finite-element solutions share: derived fields, export, plots, and the limits of rough data."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import warn
from sgfem.fem.evaluation import Probe, View
from sgfem.fem.roughness import Roughness, require_moments
from sgfem.solutions.base import Solution
from sgfem.solutions.modes import SolutionModes, leading_modes


def inner_products(first: Array, second: Array) -> Array:
    """Of weights (n, c, k) and (m, c, k) on k uncorrelated unit variables: the covariance (n, m, c, c)."""
    checks.require_memory(
        8 * len(first) * len(second) * first.shape[1] ** 2, "this covariance", "Ask for fewer points."
    )
    return np.swapaxes(np.tensordot(first, second, (2, 2)), 1, 2)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MeshSolution(Solution):
    """A view of random unknowns. A subclass holds what is known of their law."""

    view: View
    info: dict[str, Any] = field(default_factory=dict)
    outputs: dict[str, Any] = field(default_factory=dict)
    rough: tuple[Roughness, ...] = ()
    random_stress: "MeshSolution | None" = None

    @property
    def mesh(self) -> Mesh:
        return self.view.space.mesh

    @property
    def space_dim(self) -> int:
        return self.view.space.dim

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self.view.shape

    def _probe(self, p: Array) -> Probe:
        """For a question about the scatter, which may have no answer."""
        probe = self.view.at(p)
        require_moments(self.rough, self.view, probe)
        return probe

    def _derived(self, view: View) -> Self:
        return replace(self, view=view, outputs={}, random_stress=None)

    @property
    def _primary(self) -> bool:
        return self.view.table is None and not self.view.space.broken

    def gradient(self) -> Solution:
        return self._derived(self.view.gradient()) if self._primary else super().gradient()

    def strain(self) -> Solution:
        return self._derived(self.view.strain()) if self._primary and self.view.elastic else super().strain()

    def stress(self) -> Solution:
        if not (self._primary and self.view.elastic):
            return super().stress()
        if self.random_stress is None:
            return self._derived(self.view.stress(random=False))
        return replace(self.random_stress, info=self.info, rough=self.rough)

    def von_mises(self) -> Solution:
        """The von Mises stress, as a solution whose statistics come from realisations of the stress."""
        from sgfem.solutions.von_mises import VonMisesSolution

        stress = self if self.view.hooke or self.view.space.broken else self.stress()
        assert isinstance(stress, MeshSolution)
        return VonMisesSolution(view=stress.view, info=self.info, rough=self.rough, stress_field=stress)

    def cumulant(self, p: ArrayLike, order: int) -> Array:
        raise self._refusal("exact cumulants", "solve with Exact, or estimate them from `sample`")

    def characteristic_function(self, p: ArrayLike, u: ArrayLike) -> Array:
        raise self._refusal("exact characteristic function", "solve with Exact, or estimate it from `sample`")

    def karhunen_loeve(self, modes: int) -> SolutionModes:
        """The leading eigenpairs of the covariance, in the measure of the mesh."""
        if not self._primary:
            raise self._refusal(
                "Karhunen-Loève modes", "they are found for the unknown of the equation itself"
            )
        return leading_modes(self.view, modes, self._root())

    def _root(self) -> Any:
        """R with the covariance R·Rᵀ of the unknowns, as a matrix or a linear operator."""
        raise self._refusal("Karhunen-Loève modes", "solve with Exact, Galerkin or MonteCarlo")

    def _realisations(self, p: Array) -> Array:
        """A fixed set (n, points, c), the same at all points, that stands for the law."""
        return self._sample(p, 4096, np.random.default_rng(0))

    @cached_property
    def _drawable(self) -> tuple[Self, Array]:
        """This solution without refusals, and where it is drawn: at vertices, or if it jumps at centroids."""
        geometry = self.view.space.geometry
        if any(noise.spoils(self.view, 2) for noise in self.rough):
            warn(
                "on and next to white noise the scatter is infinite, so what is drawn there "
                "depends on the mesh"
            )
        if self._primary:
            return self._tolerant(), self.mesh.p.T[: self.mesh.t.max() + 1]
        return self._tolerant(), geometry.points(slice(None), geometry.vertices.mean(axis=0)[None])[:, 0]

    def _tolerant(self) -> Self:
        return replace(self, rough=())

    @cached_property
    def _drawn(self) -> dict[str, Array]:
        """Kept, because a file and a figure both want it, and the variance everywhere is costly."""
        solution, points = self._drawable
        return {"mean": solution.mean(points), "std": solution.std(points)}

    def write(self, path: str | PathLike[str]) -> None:
        """Write the mean and standard deviation for ParaView, as .vtu or .vtk."""
        from sgfem.io.paraview import write

        write(self, path)

    def plot(self, statistic: str | None = None, **options: Any) -> Any:
        """Draw a statistic on the mesh and return the figure; by default the mean beside the deviation.

        Statistics: "mean", "std", "variance", "sample" (with `seed`), "quantile" (with `q`), "exceedance"
        (with `level`) and "sobol" (with `variable`). Options: `component`, `path` to save to, `ax` to draw
        in, `title`, and in 3D `cut`.
        """
        from sgfem.io.plots import plot_field

        return plot_field(self, statistic, **options)
