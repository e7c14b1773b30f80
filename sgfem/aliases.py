"""Names for the types that all layers pass to each other."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import NDArray

if TYPE_CHECKING:
    import chaospy
    from scipy.sparse import sparray

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = "sparray"
Distribution: TypeAlias = "chaospy.Distribution"
FilePath: TypeAlias = str | PathLike[str]

# A function of position takes points (n, dim) and gives one value for each.
Function: TypeAlias = Callable[[Array], Any]
# A part or region of a mesh: its name, its integer tag, or a function of position that is true on it.
Part: TypeAlias = str | int | Function
# A number that may vary in space. The keys of the mapping are parts; they are typed Any because
# a type checker would not take a dict[str, float] for a mapping from all three kinds of part.
Varying: TypeAlias = float | Function | Mapping[Any, float | Function]
