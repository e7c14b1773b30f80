"""A scikit-fem mesh as the contents of a file, so that its nodes can be merged like those of any other."""

from dataclasses import replace

import numpy as np
from skfem import Mesh

from sgfem.mesh.cell_types import kind_of
from sgfem.mesh.formats import contents as c
from sgfem.mesh.formats.contents import Contents, Group
from sgfem.mesh.formats.convert import HEXAHEDRON_ORDER
from sgfem.mesh.parts import named_parts, tags_of


def contents_of_mesh(mesh: Mesh) -> Contents:
    """Return the cells, parts and cell data of a mesh that `prepared` has passed."""
    kind = kind_of(mesh)
    shape = next(cell_type for cell_type in c.FIRST_ORDER if cell_type.shape == kind.shape)
    order = np.argsort(HEXAHEDRON_ORDER) if kind.shape == "hexahedron" else np.arange(shape.vertices)
    supports = kind.vertex_weights(kind.nodes)[shape.vertices :, order] > 1e-9
    cell_type = replace(shape, between=" ".join("".join(map(str, np.flatnonzero(row))) for row in supports))
    nodes = (mesh.dofs.element_dofs if kind.order == 2 else mesh.t).T.astype(np.int64)
    nodes = np.hstack([nodes[:, order], nodes[:, shape.vertices :]])

    contents = Contents(mesh.p.T, [(cell_type, nodes)])
    contents.cell_data = {
        name: [(contents.blocks[0], x)] for name, x in getattr(mesh, "cell_data", {}).items()
    }
    tables = {
        "regions": (cell_type, nodes),
        "boundaries": (c.FACET_TYPES[len(mesh.facets)], mesh.facets.T.astype(np.int64)),
        "node_sets": c.node_block(np.arange(len(contents.points))),
    }
    parts, tags = named_parts(mesh), tags_of(mesh)
    for family, (own_type, table) in tables.items():
        numbers = {name: tag for tag, name in tags[family].items()}
        for name, members in parts[family].items():
            if family != "boundaries" or name not in parts["node_sets"]:  # the node set gives it again
                contents.groups.append(Group(name, numbers.get(name), [(own_type, table[members])]))
    return contents
