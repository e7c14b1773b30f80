"""What a method is."""

from abc import ABC, abstractmethod
from concurrent.futures import Executor
from dataclasses import Field, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from sgfem.fem.equation import Equation
from sgfem.fem.model import Model
from sgfem.outputs.base import Outputs
from sgfem.solutions.on_mesh import MeshSolution

if TYPE_CHECKING:
    from distributed import Client

Pool: TypeAlias = "Executor | Client | None"


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of one call of `solve`, with the problem in finite elements."""

    problem: Equation
    model: Model
    outputs: Outputs
    executor: Pool


class Method(ABC):
    """A way to solve. A subclass is a frozen dataclass of its options."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    @abstractmethod
    def solve(self, request: Request) -> MeshSolution:
        """The solution, with the facts of this method in its `info`. `sgfem.solve` calls this."""
