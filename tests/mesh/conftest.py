"""One small mesh of each kind. They come from scikit-fem, as a user's own would."""

from dataclasses import replace

import numpy as np
import pytest
import skfem

AXIS = np.array([0, 0.3, 0.7, 1])
UNIT_BOXES = {
    "interval": lambda: skfem.MeshLine(AXIS),
    "triangle": lambda: skfem.MeshTri.init_tensor(AXIS, AXIS),
    "quadrilateral": lambda: skfem.MeshQuad.init_tensor(AXIS, AXIS),
    "tetrahedron": lambda: skfem.MeshTet.init_tensor(AXIS, AXIS, AXIS),
    "hexahedron": lambda: skfem.MeshHex.init_tensor(AXIS, AXIS, AXIS),
    "triangle2": lambda: skfem.MeshTri2.from_mesh(UNIT_BOXES["triangle"]()),
    "quadrilateral2": lambda: skfem.MeshQuad2.from_mesh(UNIT_BOXES["quadrilateral"]()),
    "tetrahedron2": lambda: skfem.MeshTet2.from_mesh(UNIT_BOXES["tetrahedron"]()),
    "hexahedron2": lambda: skfem.MeshHex2.from_mesh(UNIT_BOXES["hexahedron"]()),
}


@pytest.fixture(params=UNIT_BOXES)
def warped(request):
    """The unit box, warped smoothly, with the parts "left", "cut" (x = 0.3) and "near" (x < 0.3)."""
    mesh = UNIT_BOXES[request.param]()
    mesh = mesh.with_boundaries({"left": lambda x: x[0] == 0})
    mesh = mesh.with_boundaries({"cut": lambda x: np.isclose(x[0], 0.3)}, boundaries_only=False)
    mesh = mesh.with_subdomains({"near": lambda x: x[0] < 0.3})
    points = mesh.p.copy()
    points[1:] += 0.15 * np.sin(2 * mesh.p[:-1] + mesh.p[1:])
    return replace(mesh, doflocs=points)
