"""Fields that are linear in their unknowns, and the fields that derive from them."""

from abc import abstractmethod
from dataclasses import replace
from math import prod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fem.evaluation import View
from sgfem.outputs.base import resolution
from sgfem.solutions.base import Solution
from sgfem.solutions.on_mesh import MeshSolution
from sgfem.solutions.von_mises import VonMisesSolution

_POINTS = 64  # whose covariance is taken at once for its diagonal, which is all that an energy needs


class LinearSolution(MeshSolution):
    """A field that is linear in its unknowns, so that a derivative is another view of the same unknowns."""

    _same: tuple[str, ...] = ("modes", "seed", "qmc", "captured")  # the facts that decide the variables

    def with_view(self, view: View) -> Self:
        """Return the solution that reads another field from these unknowns. It has no outputs."""
        return replace(self, view=view, outputs={}, random_stress=None, parent=self.parent or self)

    def gradient(self) -> Solution:
        return self.with_view(self.view.gradient()) if self.primary else super().gradient()

    def strain(self) -> Solution:
        return self.with_view(self.view.strain()) if self.primary and self.view.elastic else super().strain()

    def stress(self) -> Solution:
        return self._stress() if self.primary and self.view.elastic else super().stress()

    def flux(self) -> Solution:
        if not self.primary or self.view.elastic or self.view.material is None:
            return super().flux()
        if self.view.material.random and self.random_stress is None:
            if self.origin is None:
                raise self._refusal("flux", "it was saved without. Solve with flux=True before saving")
            object.__setattr__(self, "random_stress", self.origin.with_flux().random_stress)
        return self._stress()

    def _stress(self) -> MeshSolution:
        if self.random_stress is None:
            return self.with_view(self.view.stress(random=False))
        shared = replace(self.random_stress, info=self.info, rough=self.rough, poles=self.poles)
        return replace(shared, origin=self.origin, parent=self)

    def strain_energy(self, p: ArrayLike) -> Array:
        if not (self.primary and self.view.elastic):
            return super().strain_energy(p)
        at, stress, strain = self._points(p), self.stress(), self.strain()
        energy = np.sum(stress.mean(at) * strain.mean(at), axis=1)
        for some in chunks(len(at), 1, _POINTS):
            energy[some] += np.einsum("nnii->n", stress.cross_covariance(strain, at[some]))
        return energy / 2

    def _differ(self, p: Array, unknowns: Array) -> Array:
        """Return where columns of unknowns give values (n, c) that differ by more than the solves' noise."""
        probe = self.view.at(p)
        return np.ptp(probe(unknowns), axis=2) > resolution(unknowns) * np.abs(probe.weights).sum(axis=2)

    @abstractmethod
    def cross(self, other: Self, p: Array, q: Array) -> Array:
        """Return the covariance (n, m, c, d) with a solution of this kind, which has the same variables."""

    def _covariance(self, p: Array, q: Array) -> Array:
        return self.cross(self, p, q)

    def _cross_covariance(self, other: Solution, p: Array, q: Array) -> Array:
        if not isinstance(other, LinearSolution):
            raise InputError(
                "a cross-covariance needs another finite-element solution, or its gradient, flux, strain or "
                "stress. Of a complex one, give its `parts`"
            )
        if other.info is self.info:  # which all the fields of one solve share
            return self.cross(other, p, q)
        if self.origin is None or other.origin is None:
            raise InputError(
                "a solution from a file does not know which inputs it shares with another: solve both anew"
            )
        if not self.origin.inputs & other.origin.inputs:
            return np.zeros((len(p), len(q), prod(self.value_shape), prod(other.value_shape)))
        if type(other) is not type(self) or not self.origin.same_mesh(other.origin):
            raise InputError("two solutions that share an input need the same mesh and kind of method")
        return self._shared(other, p, q)

    def _shared(self, other: Self, p: Array, q: Array) -> Array:
        """Return the covariance with another solve of this kind and on this mesh, which shares an input."""
        assert self.origin and other.origin
        differing = [key for key in self._same if self.info.get(key) != other.info.get(key)]
        if differing or not self.origin.alike(other.origin):
            fault = f"another {differing[0]}" if differing else "other random inputs, places or elements"
            raise InputError(
                f"the second solve has {fault}, so its variables are not those of the first. Give both the "
                "same random inputs in the same places, and the same `order`, `modes` and `seed`"
            )
        return self.cross(other, p, q)

    def von_mises(self) -> Solution:
        is_stress = self.view.elastic and (self.view.hooke or self.view.space.broken)
        stress = self if is_stress else self.stress()
        assert isinstance(stress, MeshSolution)
        return VonMisesSolution(
            view=stress.view,
            info=self.info,
            rough=self.rough,
            poles=self.poles,
            parent=stress.parent,
            stress_field=stress,
        )
