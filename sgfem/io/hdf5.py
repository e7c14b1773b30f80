"""HDF5 storage: a tree of arrays, numbers and text, whose groups name their kind. No code is stored."""

from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp
from skfem import Mesh

import sgfem
from sgfem.errors import InputError, SgfemError
from sgfem.files import replacing
from sgfem.io.schema import KINDS
from sgfem.mesh.prepare import from_arrays, to_arrays

FORMAT_VERSION = 1

_KIND_OF = {stored.home: kind for kind, stored in KINDS.items()}


def save(value: Any, path: str | PathLike[str], content: str = "solution") -> None:
    # Format 1.10 has checksums on its metadata, as our arrays have, so that damage is noticed.
    # Without a chunk cache a full disk is an OSError; with one, HDF5 crashes while it closes the file.
    with replacing(path) as draft, h5py.File(draft, "w", libver=("v110", "v110"), rdcc_nbytes=0) as file:
        file.attrs.update(format=f"sgfem {content}", format_version=FORMAT_VERSION)
        file.attrs["written_by"] = f"sgfem {sgfem.__version__}"
        _write(file, content, value, {})


def load(path: str | PathLike[str]) -> Any:
    """The solution that `solution.save(path)` stored."""
    return read(path, "solution")


def read(path: str | PathLike[str], content: str) -> Any:
    if not Path(path).is_file():
        raise InputError(f"there is no file {path}")
    try:
        with h5py.File(path, "r") as file:
            if (found := file.attrs.get("format", "something else")) != f"sgfem {content}":
                raise InputError(f"{path} is not an sgfem {content}: it holds {found}")
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this sgfem reads up to {FORMAT_VERSION}: "
                    "upgrade to a newer sgfem"
                )
            return _read(file[content], {})
    except SgfemError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path} is damaged, or is not an sgfem {content}: {error}") from error


def _parts(value: Any) -> tuple[str, dict[str, Any]]:
    """The kind of a composite value, and its named parts."""
    if isinstance(value, dict):
        if all(isinstance(key, str) and key.isidentifier() for key in value):
            return "record", value
        return "dict", {"keys": list(value), "values": list(value.values())}  # users' names may hold "/"
    if isinstance(value, list | tuple):
        return type(value).__name__, {str(index): entry for index, entry in enumerate(value)}
    if value is None:
        return "none", {}
    if isinstance(value, Mesh):
        return "mesh", to_arrays(value)
    if sp.issparse(value):
        rows = sp.csr_array(value)
        return "sparse", {
            "data": rows.data,
            "indices": rows.indices,
            "indptr": rows.indptr,
            "shape": rows.shape,
        }
    # Only the class itself matches: a subclass would come back as its parent, without its own code.
    if kind := _KIND_OF.get(f"{type(value).__module__}.{type(value).__qualname__}"):
        return kind, {member: getattr(value, name) for member, name in KINDS[kind].attributes.items()}
    raise InputError(
        f"{value!r:.80} cannot be stored, because a file holds no code: use numbers and built-in kernels"
    )


def _write(parent: h5py.Group, name: str, value: Any, written: dict[int, tuple[Any, h5py.HLObject]]) -> None:
    if id(value) in written:  # one object in two places stays one object
        parent[name] = written[id(value)][1]
        return
    if isinstance(value, str):
        parent[name] = np.bytes_(value.encode() or b"\0")
    elif isinstance(value, bool | int | float | complex | np.generic):
        parent[name] = value
    elif isinstance(value, np.ndarray):
        parent.create_dataset(name, data=value, fletcher32=value.ndim > 0 and value.size > 0)
    else:
        kind, parts = _parts(value)
        group = parent.create_group(name, track_order=True)
        group.attrs["kind"] = np.bytes_(kind)
        for key, part in parts.items():
            _write(group, key, part, written)
    written[id(value)] = value, parent[name]


def _read(node: h5py.Group | h5py.Dataset, seen: dict[Any, Any]) -> Any:
    if node.id not in seen:
        if isinstance(node, h5py.Group):
            seen[node.id] = _build(node.attrs["kind"].decode(), {key: _read(node[key], seen) for key in node})
        else:
            value = node[()]
            seen[node.id] = (
                value.decode() if isinstance(value, bytes) else value if node.ndim else value.item()
            )
    return seen[node.id]


def _build(kind: str, parts: dict[str, Any]) -> Any:
    match kind:
        case "record":
            return parts
        case "dict":
            return dict(zip(parts["keys"], parts["values"], strict=True))
        case "list":
            return list(parts.values())
        case "tuple":
            return tuple(parts.values())
        case "none":
            return None
        case "mesh":
            return from_arrays(parts)
        case "sparse":
            matrix = sp.csr_array((parts["data"], parts["indices"], parts["indptr"]), shape=parts["shape"])
            matrix.check_format()
            return matrix
    stored = KINDS[kind]
    return resolve_name(stored.home)(**{stored.attributes[member]: part for member, part in parts.items()})
