"""Where an output that is a function reads the solution. That stands in for its unknown derivative."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array
from sgfem.fem.evaluation import Probe, View, von_mises
from sgfem.outputs.base import OutputFunction
from sgfem.outputs.realisation import Realisation

_DERIVATIVES = "gradient", "strain", "stress", "flux"


class Watcher:
    """An output function, which notes what it reads of the samples since `forget`."""

    def __init__(self, function: OutputFunction) -> None:
        self.function = function
        self.forget()

    def forget(self) -> None:
        self.asked: dict[bool, list[ArrayLike]] = {False: [], True: []}  # points, by whether for a derivative
        self.values: list[Array] = []  # all that was read
        self.scan: Probe | None = None  # the points among which the largest stress is sought
        self.stresses: list[Array] = []  # the von Mises stresses there, in each sample

    def __call__(self, u: Realisation) -> ArrayLike:
        return self.function(cast(Realisation, _Watched(u, self)))

    def points(self, derivative: bool, dim: int) -> Array:
        """The distinct points (n, dim) at which values or derivatives were read."""
        asked = (checks.as_points(points, dim) for points in self.asked[derivative])
        return np.unique(np.vstack([np.zeros((0, dim)), *asked]), axis=0)


class _Watched:
    """A realisation that tells a watcher what it is asked."""

    def __init__(self, u: Realisation, watcher: Watcher) -> None:
        self._u, self._watcher = u, watcher

    def _noted(self, values: Array) -> Array:
        self._watcher.values.append(values)
        return values

    def _noting(self, read: Callable[[ArrayLike], Array], derivative: bool) -> Callable[[ArrayLike], Array]:
        def noted(points: ArrayLike) -> Array:
            self._watcher.asked[derivative].append(points)
            return self._noted(read(points))

        return noted

    def __call__(self, points: ArrayLike) -> Array:
        return self._noting(self._u, False)(points)

    def read(self, view: View, probe: Probe) -> Array:
        stresses = self._u.read(view, probe)
        self._watcher.scan = probe
        self._watcher.stresses.append(von_mises(stresses))
        return self._noted(stresses)

    def coefficient(self, points: ArrayLike) -> Array:
        return self._noted(self._u.coefficient(points))

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._u, name)
        if name in _DERIVATIVES:
            return self._noting(member, True)
        return self._noted(member) if isinstance(member, np.ndarray) else member
