"""What the tests of mesh files share: reading with the warnings, measures of parts, and an Exodus file."""

import warnings
from pathlib import Path

import h5py
import numpy as np
import skfem
from scipy.io import netcdf_file

from sgfem.mesh import read_mesh
from sgfem.mesh.parts import cells_of, facets_of, vertices_of

DATA = Path(__file__).parent / "mesh" / "data"
PUBLIC = Path(__file__).parents[2] / "shared" / "meshes"
_ORDER = 5  # exact for the volume of a curved hexahedron, where the default takes far longer


def read(path, text=None, **options):
    """The mesh, and the text of all warnings. If a text is given, it is written to the file first."""
    if text is not None:
        path.write_text(text, encoding="utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mesh = read_mesh(path, **options)
    return mesh, "\n".join(str(w.message) for w in caught if issubclass(w.category, UserWarning))


def volume(mesh, region=None):
    cells = None if region is None else cells_of(mesh, region)
    return skfem.Basis(mesh, mesh.elem(), elements=cells, intorder=_ORDER).dx.sum()


def area(mesh, part):
    return skfem.FacetBasis(mesh, mesh.elem(), facets=facets_of(mesh, part), intorder=_ORDER).dx.sum()


def positions(mesh, part):
    return sorted((mesh.p.T[vertices_of(mesh, part)].round(9) + 0).tolist())


def write_exodus(path, points, blocks, arrays=(), hdf5=False):
    """Write blocks of (type, nodes from 1) and other arrays. A list of names becomes a table of letters."""
    arrays = {
        f"coord{x}": np.array(own, float) for x, own in zip("xyz", np.transpose(points), strict=False)
    } | {
        name: np.array(x, "S33").view("S1").reshape(-1, 33) if isinstance(x[0], str) else np.array(x)
        for name, x in [*dict(arrays).items(), *((f"connect{i}", b[1]) for i, b in enumerate(blocks, 1))]
    }
    with h5py.File(path, "w") if hdf5 else netcdf_file(path, "w", version=2) as file:
        for name, values in arrays.items():
            if hdf5:
                file[name] = values
                continue
            axes = [f"{name}_{axis}" for axis in range(values.ndim)]
            for axis, length in zip(axes, values.shape, strict=True):
                file.createDimension(axis, length)
            file.createVariable(name, {"f": "d", "i": "i", "S": "c"}[values.dtype.kind], axes)[:] = values
        for place, (name, _) in enumerate(blocks, 1):
            if hdf5:
                file[f"connect{place}"].attrs["elem_type"] = np.bytes_(name)
            else:
                file.variables[f"connect{place}"].elem_type = name
    return path


def exodus_strip(path, hdf5=False):
    """[0, 2] × [0, 1] in two triangles and a square, with all that Exodus can name."""
    points = [[x, y] for y in (0, 1) for x in (0, 1, 2)]
    arrays = {"eb_prop1": [10, 20], "eb_names": ["sand", ""], "ss_prop1": [4], "ss_names": ["ends"]}
    arrays |= {"elem_ss1": [1, 3], "side_ss1": [2, 4], "ns_prop1": [6], "node_ns1": [1, 2, 3]}
    arrays |= {"name_elem_var": ["K", "head"], "vals_elem_var2eb2": [[1.0], [2.0]]}
    arrays |= {"vals_elem_var1eb1": [[3.0, 4.0]] * 2, "vals_elem_var1eb2": [[5.0]] * 2}
    return write_exodus(
        path, points, [("TRI3", [[2, 3, 6], [2, 6, 5]]), ("quad", [[1, 2, 5, 4]])], arrays, hdf5
    )
