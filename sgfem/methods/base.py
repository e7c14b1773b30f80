"""What a method is."""

from abc import ABC, abstractmethod
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from sgfem.errors import warn
from sgfem.fem.model import Equation, Model
from sgfem.solutions.on_mesh import MeshSolution

_LITTLE = 0.8  # of the variance


@dataclass(frozen=True, eq=False)
class Request:
    """One call of `solve`."""

    problem: Equation
    model: Model
    outputs: dict[Any, Any]
    executor: Executor | None


class Method(ABC):
    """A frozen dataclass of options."""

    @abstractmethod
    def solve(self, request: Request) -> MeshSolution:
        """The solution, with the facts of this method in its `info`."""


def least_captured(sources: list[Any], lost: float = 0.0) -> dict[str, float]:
    """The entry of `info` for truncated germs and noises, with a warning for each that lost much.

    `lost` is the share that the compression of white noise dropped.
    """
    shares = [(source.name, source.captured) for source in sources if source.captured is not None]
    for name, share in dict.fromkeys(shares):
        if share < _LITTLE:
            warn(
                f"the modes that are kept capture only {100 * share:.1f} % of the variance of {name}: "
                "raise `modes`, or use MonteCarlo, which samples the whole field"
            )
    return {"captured": float(min([1 - lost, *(share for _, share in shares)]))} if shares or lost else {}
