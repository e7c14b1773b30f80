"""One way to fail, as a function g(z) that is positive in the event. It counts the solves that it takes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np

from sgfem.aliases import Array


class Limited(Protocol):
    """What the searches need of an output: an `OutputMap`, or a formula in its place."""

    size: int
    spans: list[slice]
    cost: int

    def values(self, z: Array) -> Array: ...

    def linearised(self, z: Array) -> tuple[Array, Array]: ...


@dataclass(eq=False)
class LimitState:
    """g = sign·(T(Q) − T(level)). With a `knee`, T is the logarithm beyond about that, and else T(Q) = Q."""

    output: Limited
    level: float
    sign: int  # 1 for the event Q > level, and −1 for Q < level
    knee: float | None = None
    solves: int = field(default=0, kw_only=True)
    told: Callable[[int], object] | None = field(default=None, kw_only=True)  # of each further count

    def __str__(self) -> str:
        return f"{'above' if self.sign > 0 else 'below'} {self.level:g}"

    def apart(self) -> Self:
        """The same with a count of its own, for a task."""
        return replace(self, solves=0, told=None)

    def count(self, solves: int) -> None:
        self.solves += solves
        if self.told:
            self.told(solves)

    def margins(self, values: Array) -> Array:
        """g at these values of Q."""
        if self.knee is None:
            return self.sign * (values - self.level)
        return self.sign * (np.arcsinh(values / self.knee) - np.arcsinh(self.level / self.knee))

    def __call__(self, z: Array) -> Array:
        """g (k,) at columns z."""
        self.count(self.output.cost * z.shape[1])
        return self.margins(self.output.values(z))

    def linearised(self, z: Array) -> tuple[Array, Array]:
        """g and its gradient (size, k). The adjoint counts as a solve too."""
        self.count(2 * self.output.cost * z.shape[1])
        values, gradients = self.output.linearised(z)
        slopes = 1.0 if self.knee is None else 1 / np.hypot(values, self.knee)
        return self.margins(values), self.sign * slopes * gradients
