"""The single solution that a user's output function is given."""

from dataclasses import dataclass
from functools import cached_property

from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fem.evaluation import Probe, View
from sgfem.fem.model import Model

_MOST_PROBES = 256  # a function that asks for more moves its points, and keeping them would not help


class ProbeCache:
    """The probes that output functions ask for, kept because they ask for the same ones in every sample."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._known: dict[tuple[str, bytes], tuple[View, Probe]] = {}

    @cached_property
    def _views(self) -> dict[str, View]:
        view = self.model.view
        views = {"value": view, "gradient": view.gradient()}
        if view.elastic:
            views |= {
                "strain": view.strain(),
                "stress": self.model.random_stress or view.stress(random=False),
            }
        return views

    def __call__(self, name: str, points: ArrayLike) -> tuple[View, Probe]:
        if name not in self._views:
            raise InputError(f"only a solution of Elasticity has a {name}")
        at = checks.as_points(points, self.model.space.dim)
        if (found := self._known.get((name, at.tobytes()))) is None:
            found = self._views[name], self._views[name].at(at)
            if len(self._known) < _MOST_PROBES:
                self._known[name, at.tobytes()] = found
        return found


@dataclass(frozen=True, eq=False, repr=False)
class Realisation:
    """One solution u. Call it on points (n, dim) for its values, as (n,) or (n, components)."""

    probes: ProbeCache
    unknowns: Array
    stresses: Array | None
    loads: Array

    def _read(self, name: str, points: ArrayLike) -> Array:
        view, probe = self.probes(name, points)
        unknowns = self.stresses if self.stresses is not None and view.space.broken else self.unknowns
        values = probe(unknowns).reshape(-1, *view.shape)
        return values[:, 0] + 1j * values[:, 1] if self.probes.model.system.complex else values

    def __call__(self, points: ArrayLike) -> Array:
        return self._read("value", points)

    def gradient(self, points: ArrayLike) -> Array:
        """The gradient at points (n, dim), with the direction as the last axis."""
        return self._read("gradient", points)

    def strain(self, points: ArrayLike) -> Array:
        """The strain at points (n, dim), as (n, 3) or (n, 6) with engineering shears."""
        return self._read("strain", points)

    def stress(self, points: ArrayLike) -> Array:
        """The stress at points (n, dim), in the order of the strain."""
        return self._read("stress", points)
