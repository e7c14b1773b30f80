"""Make the small files beside this script, so that the tests see what Gmsh itself writes. Needs gmsh."""

import os
from pathlib import Path

import gmsh


def plate() -> None:
    """[0, 1] × [0, 1] in triangles and [1, 2] × [0, 1] in quadrilaterals, with groups that overlap."""
    geo = gmsh.model.geo
    points = [geo.addPoint(x, y, 0, 0.6) for x, y in [(0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (0, 1)]]
    a, b, c, d, e, f = (geo.addLine(points[i], points[(i + 1) % 6]) for i in range(6))
    seam = geo.addLine(points[1], points[4])
    west, east = (
        geo.addPlaneSurface([geo.addCurveLoop(loop)]) for loop in ([a, seam, e, f], [b, c, d, -seam])
    )
    for line in (b, c, d, seam):
        geo.mesh.setTransfiniteCurve(line, 3)
    geo.mesh.setTransfiniteSurface(east)
    geo.mesh.setRecombine(2, east)
    geo.synchronize()
    for group in [
        (0, [points[3]], 1, "corner"),
        (1, [a, b], 1, "south side"),
        (1, [b, c], 2, "east"),
        (1, [seam], 3, "seam"),
        (1, [f, a], 7, ""),
        (2, [west, east], 1, ""),
        (2, [east], 2, "east"),
    ]:
        gmsh.model.addPhysicalGroup(*group)
    gmsh.model.mesh.generate(2)


def tower() -> None:
    """[0, 2] × [0, 1] × [0, 1] in wedges and a hexahedron, under as much in tetrahedra and a pyramid."""
    geo = gmsh.model.geo
    edge = geo.extrude([(0, geo.addPoint(0, 0, 0, 5))], 0, 1, 0, [1])[1]
    far, west, *_ = geo.extrude([edge], 1, 0, 0, [1])
    _, east, *_ = geo.extrude([far], 1, 0, 0, [1], recombine=True)
    lower = geo.extrude([west, east], 0, 0, 1, [1], recombine=True)
    geo.extrude([lower[0], lower[6]], 0, 0, 1)
    geo.synchronize()
    gmsh.model.addPhysicalGroup(3, [1, 2], 1, "lower")
    gmsh.model.addPhysicalGroup(3, [3, 4], 2, "upper")
    gmsh.model.addPhysicalGroup(2, [west[1], east[1]], 1, "ground")
    gmsh.model.addPhysicalGroup(2, [lower[0][1], lower[6][1]], 2, "floor")
    gmsh.option.setNumber("Mesh.MeshSizeMin", 5)
    gmsh.model.mesh.generate(3)


def pipe() -> None:
    """A quarter of the pipe with radii 1 and 2 and length 1, in three hexahedra."""
    geo = gmsh.model.geo
    line = geo.addLine(geo.addPoint(1, 0, 0), geo.addPoint(2, 0, 0))
    geo.mesh.setTransfiniteCurve(line, 2)
    end = geo.revolve([(1, line)], 0, 0, 0, 0, 0, 1, 1.5707963267948966, [3], recombine=True)[1]
    geo.extrude([end], 0, 0, 1, [1], recombine=True)
    geo.synchronize()
    gmsh.model.addPhysicalGroup(3, [1], 1, "pipe")
    gmsh.model.addPhysicalGroup(2, [end[1]], 1, "end")
    gmsh.model.mesh.generate(3)


def reversed_sides() -> None:
    """The unit square. Each group has two opposite sides, one of them against its direction."""
    gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
    gmsh.model.occ.synchronize()
    for group in [(1, [1, -3], 1), (1, [-4, 2], 3), (2, [1], 5)]:
        gmsh.model.addPhysicalGroup(*group)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
    gmsh.model.mesh.generate(2)


SECOND, SERENDIPITY = {"ElementOrder": 2}, {"ElementOrder": 2, "SecondOrderIncomplete": 1}
FILES = {
    "plate_22.msh": (plate, {"MshFileVersion": 2.2}),
    "plate_22_binary.msh": (plate, {"MshFileVersion": 2.2, "Binary": 1, **SECOND}),
    "plate_40.msh": (plate, {"MshFileVersion": 4.0}),
    "plate_41.msh": (plate, {"SaveAll": 1, "SaveParametric": 1, **SERENDIPITY}),
    "plate_41_binary.msh": (plate, {"Binary": 1}),
    "tower.msh": (tower, {}),
    "tower_second.msh": (tower, SECOND),
    "tower_serendipity.msh": (tower, SERENDIPITY),
    "pipe_27.msh": (pipe, SECOND),
    "pipe_20.msh": (pipe, SERENDIPITY),
    "pipe_27.vtk": (pipe, SECOND),
    "pipe_20.inp": (pipe, SERENDIPITY),
    "plate_22_parametric.msh": (plate, {"MshFileVersion": 2.2, "SaveParametric": 1}),
    "plate_22_parametric_binary.msh": (plate, {"MshFileVersion": 2.2, "SaveParametric": 1, "Binary": 1}),
    "reversed_binary.vtk": (reversed_sides, {"Binary": 1}),
    "reversed_all.vtk": (reversed_sides, {"SaveAll": 1}),
    "pipe_27.med": (pipe, SECOND),
    "tower_serendipity.med": (tower, SERENDIPITY),
    "pipe_20_free.bdf": (pipe, {"BdfFieldFormat": 0, "SaveElementTagType": 2, **SERENDIPITY}),
    "tower_large.bdf": (tower, {"BdfFieldFormat": 2, "SaveElementTagType": 2}),
}

if __name__ == "__main__":
    os.chdir(Path(__file__).parent)  # Gmsh copies the path that it is given into some files
    for name, (make, options) in FILES.items():
        gmsh.initialize(readConfigFiles=False)
        gmsh.option.setNumber("General.Verbosity", 2)
        for key, value in options.items():
            gmsh.option.setNumber(f"Mesh.{key}", value)
        make()
        gmsh.write(name)
        gmsh.finalize()
