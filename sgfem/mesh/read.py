"""Read a mesh file."""

import os
import warnings
from pathlib import Path

from skfem import Mesh

from sgfem import checks
from sgfem.aliases import FilePath
from sgfem.errors import InputError, warn
from sgfem.mesh.formats import abaqus, exodus, gmsh, med, medit, nastran, vtk, vtu, xdmf
from sgfem.mesh.formats.contents import Contents
from sgfem.mesh.formats.files import load
from sgfem.mesh.formats.in_memory import contents_of_mesh
from sgfem.mesh.formats.mend import mended
from sgfem.mesh.prepare import pieces, sound
from sgfem.mesh.seams import seam_in

_FORMATS = {
    ".msh .msh2 .msh4": gmsh.parse,
    ".inp": abaqus.parse,
    ".bdf .nas .dat .fem .blk": nastran.parse,
    ".med .rmed .mmed": med.parse,
    ".e .exo .ex2 .g .gen": exodus.parse,
    ".mesh": medit.parse,
    ".vtk": vtk.parse,
    ".vtu": vtu.parse,
    ".xdmf .xmf": xdmf.parse,
}
_PARSERS = {suffix: parse for suffixes, parse in _FORMATS.items() for suffix in suffixes.split()}
_MOST_NOTES = 20  # warnings about one file


def read_mesh(path: FilePath | Mesh, *, merge: bool | float | None = None) -> Mesh:
    """Read a Gmsh, Abaqus, Nastran, MED, Exodus, Medit, VTK or XDMF file, with its groups as parts.

    The mesh is made of the cells of the highest dimension, of first or second order; lower cells only define
    parts. Mixed cells are split into simplices, unused nodes are removed, and a flat mesh that is stored in
    3D loses its third coordinate. Whatever is left out or split is reported by a `UserWarning`.

    Parameters
    ----------
    path : str, path-like or skfem.Mesh
        A file of at most 1 GB. Its suffix gives the format: ``.msh``, ``.inp``, ``.bdf``, ``.nas``, ``.med``,
        ``.exo``, ``.e``, ``.mesh``, ``.vtk``, ``.vtu``, ``.xdmf`` and a few more. A mesh of your own may
        stand in its place, so that `merge` applies to it.
    merge : bool or float, optional
        What to do where cells touch without sharing nodes, so that nothing passes between them. By default
        that gives an `AccuracyWarning` with the place. True merges the nodes that coincide, and a number
        those within that distance. False says that it is meant, as in a crack.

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
    distance = None if merge is None or isinstance(merge, bool) else _distance(merge)
    if isinstance(path, Mesh):
        label, contents = "the mesh", contents_of_mesh(sound(path))
        mesh = mended(contents, bool(merge), distance)
    elif isinstance(path, str | os.PathLike):
        file = Path(os.path.expanduser(path))
        try:
            label, contents = file.name, _contents(file)
            mesh = mended(contents, bool(merge), distance)
        except InputError as error:
            raise type(error)(f"cannot read the mesh {file}: {error}") from error.__cause__
    else:
        raise InputError(f"path must be the name of a mesh file, not {path!r:.80}")
    notes = list(dict.fromkeys(contents.notes))
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [
            f"there are {len(notes) - _MOST_NOTES} more remarks, the last that {notes[-1]}"
        ]
    for note in notes:
        warnings.warn(f"{label}: {note}", UserWarning, stacklevel=2)
    if merge is not False and (seam := seam_in(mesh, pieces(mesh), merged=merge is not None)):
        warn(f"{label}: {seam}")
    return mesh


def _distance(merge: object) -> float:
    try:
        return checks.positive("merge", merge)
    except InputError:
        raise InputError(f"merge must be True, False or a positive distance, not {merge!r:.80}") from None


def _contents(file: Path) -> Contents:
    try:
        if not file.exists():
            alike = any(other.suffix == file.suffix for other in file.parent.glob("*"))
            hint = checks.file_suggestion(
                file, lambda x: x == file.suffix if alike else x.lower() in _PARSERS
            )
            raise InputError(f"there is no such file. {hint}")
        if file.is_file() and file.suffix.lower() not in _PARSERS:
            raise InputError(
                f"its suffix must be one of {', '.join(_PARSERS)}. Convert it with Gmsh or meshio."
            )
    except OSError as error:
        raise InputError(str(error.strerror)) from error
    data = load(file)
    if not data or data.isspace():
        raise InputError("it is empty")
    return _PARSERS[file.suffix.lower()](data, file)
