"""Read a mesh file."""

import codecs
import os
import warnings
from pathlib import Path

from skfem import Mesh

from sgfem import checks
from sgfem.aliases import FilePath
from sgfem.errors import InputError
from sgfem.mesh.formats import abaqus, gmsh, medit, vtk
from sgfem.mesh.formats.mend import mended

MAX_FILE_BYTES = 10**9
_MEMORY_PER_BYTE = 15  # while text is being turned into numbers

_PARSERS = {".msh": gmsh.parse, ".inp": abaqus.parse, ".mesh": medit.parse}
_SUFFIXES = [*_PARSERS, ".vtk", ".vtu", ".xdmf", ".xmf"]


def read_mesh(path: FilePath) -> Mesh:
    """Read the mesh in a Gmsh, Abaqus, Medit, VTK or XDMF file, with the file's groups as its parts.

    The mesh is made of the cells of the highest dimension, of first or second order; lower cells only define
    parts. Mixed cells are split into simplices, unused nodes are removed, and a flat mesh that is stored in
    3D loses its third coordinate. Whatever is left out or split is reported by a `UserWarning`.

    Parameters
    ----------
    path : str or path-like
        A file of at most 1 GB. Its suffix gives the format: ``.msh``, ``.inp``, ``.mesh``, ``.vtk``,
        ``.vtu``, ``.xdmf`` or ``.xmf``.

    Returns
    -------
    skfem.Mesh
        Its `boundaries`, `subdomains` and `node_sets` map names to facets, cells and vertices. A group
        without a name is listed under its number. Its `cell_data` has the file's arrays for `PerCell`.
        Print the mesh to see them all.

    Raises
    ------
    InputError
        If the file is missing or damaged, or has a folded cell, a curved surface or an unknown type of cell.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a mesh file, not {path!r:.80}")
    file = Path(os.path.expanduser(path))
    try:
        data, suffix = _load(file), file.suffix.lower()
        contents = _PARSERS[suffix](data) if suffix in _PARSERS else vtk.parse(data, file)
        mesh = mended(contents)
    except InputError as error:
        raise InputError(f"cannot read the mesh {file}: {error}") from error.__cause__
    for note in contents.notes:
        warnings.warn(f"{file.name}: {note}", UserWarning, stacklevel=2)
    return mesh


def _load(file: Path) -> bytes:
    """Return the bytes of the file. Text with a byte-order mark comes as plain UTF-8."""
    try:
        if not file.exists():
            hint = checks.file_suggestion(file, lambda suffix: suffix.lower() in _SUFFIXES)
            raise InputError(f"there is no such file. {hint}")
        if not file.is_file():
            raise InputError("it is not a file")
        if file.suffix.lower() not in _SUFFIXES:
            known = ", ".join(_SUFFIXES)
            raise InputError(f"its suffix must be one of {known}. Convert it with Gmsh or meshio.")
        size = file.stat().st_size
        cure = "Use a binary format or a coarser mesh."
        if size > MAX_FILE_BYTES:
            limit = checks.readable(MAX_FILE_BYTES)
            raise InputError(f"it has {checks.readable(size)}, and the limit is {limit}. {cure}")
        checks.require_memory(_MEMORY_PER_BYTE * size, "parsing it", cure)
        data = file.read_bytes()
    except OSError as error:
        raise InputError(str(error.strerror)) from error
    if not data.strip():
        raise InputError("it is empty")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)
