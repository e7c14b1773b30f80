"""HDF5 storage: a tree of arrays, numbers and text, whose groups name their kind. No code is stored."""

from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp
from skfem import Mesh

import sgfem
from sgfem import progress
from sgfem.aliases import FilePath
from sgfem.errors import InputError, SgfemError
from sgfem.files import replacing
from sgfem.io.schema import KINDS
from sgfem.mesh.prepare import from_arrays, to_arrays
from sgfem.solutions.base import Solution

FORMAT_VERSION = 2

_INTEGERS = range(-(2**63), 2**64)  # those that HDF5 has a type for
_KIND_OF = {stored.home: kind for kind, stored in KINDS.items()}


def save(value: object, path: FilePath, content: str = "solution") -> None:
    """Store a value as the `content` of a file: "solution" or "checkpoint"."""
    # Format 1.10 has checksums on its metadata, as our arrays have, so that damage is noticed.
    # Without a chunk cache a full disk is an OSError; with one, HDF5 crashes while it closes the file.
    with (
        progress.step(f"saving the {content}"),
        replacing(path) as draft,
        h5py.File(draft, "w", libver=("v110", "v110"), rdcc_nbytes=0) as file,
    ):
        file.attrs.update(format=f"sgfem {content}", format_version=FORMAT_VERSION)
        file.attrs["written_by"] = f"sgfem {sgfem.__version__}"
        _write(file, content, value, {})


def load(path: FilePath) -> Solution:
    """Read the solution that `solution.save(path)` stored. It gives the same answers as the original.

    A file holds numbers and text only, so loading it runs no code from it. A file that is missing, damaged
    or of a newer format is an `InputError`.

    Parameters
    ----------
    path : str or path
        The HDF5 file.

    Returns
    -------
    Solution

    Examples
    --------
    >>> import sgfem as sg
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sg.analytic.LaplaceDisc(1.0, sg.WhiteNoise()).save(f"{folder}/disc.h5")
    ...     u = sg.load(f"{folder}/disc.h5")
    >>> u.variance([0.0, 0.0]).round(4)
    array([0.1592])
    """
    return read(path, "solution")


def read(path: FilePath, content: str) -> Any:
    """Return the value that `save` stored as this `content`."""
    if not Path(path).is_file():
        raise InputError(f"there is no file {path}")
    try:
        with h5py.File(path, "r") as file:
            found = file.attrs.get("format", "something else")
            if found != f"sgfem {content}":
                raise InputError(f"{path} is not an sgfem {content}: it holds {found}")
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                fault = f"has format version {version}, and this sgfem reads up to {FORMAT_VERSION}"
                raise InputError(f"{path} {fault}: upgrade to a newer sgfem")
            return _read(file[content], {})
    except SgfemError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path} is damaged, or is not an sgfem {content}: {error}") from error


def _members(value: object) -> tuple[str, dict[str, Any]]:
    """Return the kind of a composite value, and its members by name."""
    if isinstance(value, dict):
        if all(isinstance(key, str) and key.isidentifier() for key in value):
            return "record", value
        return "dict", {"keys": list(value), "values": list(value.values())}  # users' names may hold "/"
    if isinstance(value, list | tuple):
        return type(value).__name__, {str(index): entry for index, entry in enumerate(value)}
    if isinstance(value, int):  # too long for HDF5, as a seed of 128 bits is
        return "integer", {"hexadecimal": f"{value:x}"}
    if value is None:
        return "none", {}
    if isinstance(value, Mesh):
        return "mesh", to_arrays(value)
    if sp.issparse(value):
        rows = sp.csr_array(value)
        return "sparse", {name: getattr(rows, name) for name in ("data", "indices", "indptr", "shape")}
    # Only the class itself matches: a subclass would come back as its parent, without its own code.
    if kind := _KIND_OF.get(f"{type(value).__module__}.{type(value).__qualname__}"):
        return kind, {member: getattr(value, name) for member, name in KINDS[kind].attributes.items()}
    cure = "use numbers and built-in kernels"
    raise InputError(f"{value!r:.80} cannot be stored, because a file holds no code: {cure}")


def _write(parent: h5py.Group, name: str, value: Any, written: dict[int, tuple[Any, h5py.HLObject]]) -> None:
    """Write a value below `parent`. `written` keeps the earlier values alive, so that no id is reused."""
    if id(value) in written:  # one object in two places stays one object
        parent[name] = written[id(value)][1]
        return
    if isinstance(value, str):
        parent[name] = np.bytes_(value.encode() or b"\0")
    elif isinstance(value, float | complex | np.generic) or (isinstance(value, int) and value in _INTEGERS):
        parent[name] = value
    elif isinstance(value, np.ndarray):
        parent.create_dataset(name, data=value, fletcher32=value.ndim > 0 and value.size > 0)
    else:
        kind, members = _members(value)
        group = parent.create_group(name, track_order=True)
        group.attrs["kind"] = np.bytes_(kind)
        for key, part in members.items():
            _write(group, key, part, written)
    written[id(value)] = value, parent[name]


def _read(node: h5py.Group | h5py.Dataset, seen: dict[object, object]) -> object:
    """Return the value of a node. One that is linked in several places is read once, and kept in `seen`."""
    if node.id in seen:
        return seen[node.id]
    if isinstance(node, h5py.Group):
        value = _build(node.attrs["kind"].decode(), {key: _read(node[key], seen) for key in node})
    elif node.ndim:
        value = node[()]
    else:
        scalar = node[()]
        value = scalar.decode() if isinstance(scalar, bytes) else scalar.item()
    seen[node.id] = value
    return value


def _build(kind: str, members: dict[str, Any]) -> object:
    """Return the value of this kind with these members: the inverse of `_members`."""
    match kind:
        case "record":
            return members
        case "dict":
            return dict(zip(members["keys"], members["values"], strict=True))
        case "list":
            return list(members.values())
        case "tuple":
            return tuple(members.values())
        case "integer":
            return int(members["hexadecimal"], 16)
        case "none":
            return None
        case "mesh":
            return from_arrays(members)
        case "sparse":
            arrays = members["data"], members["indices"], members["indptr"]
            matrix = sp.csr_array(arrays, shape=members["shape"])
            matrix.check_format()
            return matrix
    stored = KINDS[kind]
    return resolve_name(stored.home)(**{stored.attributes[name]: part for name, part in members.items()})
