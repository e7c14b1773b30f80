"""MED, the format of Salome and Code_Aster, versions 2 to 4. A cell has a family, and a family has groups.

meshio is not used here: it takes MED's order of nodes for VTK's, and gives the families in place of groups.
"""

from pathlib import Path

import h5py
import numpy as np

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.formats import contents as c
from sgfem.mesh.formats import grids, hdf5
from sgfem.mesh.formats.contents import Block, Contents, Group
from sgfem.mesh.formats.parsing import in_rows, padded_name, reals, whole

# MED's solids are mirror images of VTK's, which makes no difference here.
_TYPES = {
    "PO1": c.POINT,
    **dict(zip(["SE2", "TR3", "QU4", "TE4", "PY5", "PE6", "HE8"], c.FIRST_ORDER, strict=True)),
    **{
        name: shape.quadratic()
        for name, shape in zip(["SE3", "TR6", "QU8", "T10", "P13", "P15", "H20"], c.FIRST_ORDER, strict=True)
    },
    "QU9": c.QUADRILATERAL.quadratic("0123"),
    "P18": grids.WEDGE_18,
    "H27": c.HEXAHEDRON.quadratic("0123 0145 1256 2367 0347 4567 01234567"),
}
_OTHERS = {"POG": "polygons", "PO2": "polygons", "POE": "polyhedra", "SE4": "cubic lines"}
_NAME_LENGTH = 80


def parse(data: bytes, path: Path) -> Contents:
    if hdf5.SIGNATURE not in data[:4096]:
        raise InputError("it is not an HDF5 file, as a MED file is")
    with hdf5.opened(path) as file:
        if not file.get("ENS_MAA"):
            raise InputError(
                "it holds no mesh. A MED file may have fields only: read the one with their mesh."
            )
        name, *others = file["ENS_MAA"]
        if others:
            raise InputError(f"it holds several meshes: {c.listed([name, *others])}. Export one by itself.")
        mesh = file["ENS_MAA"][name]
        if mesh.attrs.get("TYP", 0):
            raise InputError("its mesh is a structured grid. Export it as an unstructured mesh.")
        if mesh.attrs.get("REP", 0):
            raise InputError("its coordinates are cylindrical or spherical. Export Cartesian ones.")
        steps = [mesh] if "NOE" in mesh else list(mesh.values())  # version 2 has no steps
        contents = _contents(
            steps[0], int(mesh.attrs.get("ESP", mesh.attrs["DIM"])), file.get(f"FAS/{name}", mesh.get("FAS"))
        )
        if len(steps) > 1:
            contents.notes.append("its mesh changes in time, and that of the first step is taken")
        if file.get("CHA"):
            contents.notes.append(f"these fields are left out: {c.listed(file['CHA'])}")
    return contents


def _columns(dataset: h5py.Dataset, width: int) -> Array:
    """MED stores all the first coordinates or nodes, then all the second ones."""
    return in_rows(hdf5.array(dataset), width, dataset.name).reshape(width, -1).T


def _contents(step: h5py.Group, dim: int, families: h5py.Group | None) -> Contents:
    points = reals(_columns(step["NOE/COO"], dim), "the array of points")
    blocks: list[Block] = []
    owners = []
    for name, cells in step.get("MAI", {}).items():
        if name not in _TYPES:
            what = _OTHERS.get(name, f"cells of the type {name:.20}")
            raise InputError(f"it has {what}. Use the usual shapes, of first or second order.")
        if "NOD" not in cells:
            raise InputError("its cells are given by their faces. Export it with nodal connectivity.")
        blocks.append((_TYPES[name], whole(_columns(cells["NOD"], _TYPES[name].nodes), cells.name) - 1))
        owners.append(cells)
    groups = _groups(blocks, owners, families and families.get("ELEME"))
    groups += _groups(
        [c.node_block(np.arange(len(points)))], [step["NOE"]], families and families.get("NOEUD")
    )
    return Contents(points, blocks, groups)


def _groups(blocks: list[Block], owners: list[h5py.Group], families: h5py.Group | None) -> list[Group]:
    """Return the groups. One that is a single family has its number too, as has a family without a group."""
    names: dict[int, list[str]] = {}
    for family in families.values() if families else ():
        text = hdf5.array(family["GRO/NOM"]).tobytes() if "GRO" in family else b""
        rows = in_rows(np.frombuffer(text, np.uint8), _NAME_LENGTH, f"{family.name}/GRO")
        names[int(family.attrs["NUM"])] = list(map(padded_name, rows))
    tags = [
        in_rows(whole(hdf5.array(own["FAM"]), own.name), 1, own.name, len(nodes))[:, 0]
        if "FAM" in own
        else np.zeros(len(nodes), dtype=int)
        for own, (_, nodes) in zip(owners, blocks, strict=True)
    ]
    groups: dict[str | int | None, Group] = {}
    for part in c.tagged_groups(blocks, tags, {}, untagged=0):
        own_names = names.get(part.tag or 0, [])
        tag = part.tag if len(own_names) <= 1 else None
        for name in own_names or [""]:
            group = groups.setdefault(name or tag, Group(name, tag, []))
            group.tag = tag if group.tag == tag else None
            group.blocks += part.blocks
    return list(groups.values())
