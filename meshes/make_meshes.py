"""Make the three meshes, in metres, beside this script. Needs `pip install sgfem[gmsh]`."""

from pathlib import Path

import gmsh

RIVER = [
    (60, 95), (125, 50), (205, 62), (270, 105), (345, 88), (405, 28), (485, 2), (560, 38),
    (615, 100), (690, 118), (755, 72), (825, 42), (895, 68), (945, 130),
]  # fmt: skip
EAST = [(945, 130), (988, 225), (1000, 330), (968, 425), (915, 505)]
UPLAND = [
    (915, 505), (830, 548), (735, 545), (635, 578), (530, 600), (425, 575), (330, 540), (230, 545),
    (120, 500),
]  # fmt: skip
WEST = [(120, 500), (52, 435), (28, 350), (2, 260), (14, 170), (60, 95)]
GRAVEL = [
    (470, 300), (535, 238), (630, 228), (725, 240), (815, 262), (868, 330), (835, 402), (745, 428),
    (650, 440), (565, 425), (492, 375), (470, 300),
]  # fmt: skip
WELL, WELL_RADIUS = (680, 330), 5
SECTION = (405, 28), (425, 575)  # across the valley, from the river to the upland


def aquifer() -> None:
    """A sandy valley between a river and an upland, with a well in a lens of gravel."""
    cad = gmsh.model.occ
    outlines = (RIVER, EAST, UPLAND, WEST, GRAVEL)
    points = {xy: cad.addPoint(*xy, 0) for xy in dict.fromkeys(xy for line in outlines for xy in line)}
    river, east, upland, west, contact = (cad.addSpline([points[xy] for xy in line]) for line in outlines)
    well = cad.addCircle(*WELL, 0, WELL_RADIUS)
    outer, lens, hole = (
        cad.addCurveLoop(curves) for curves in ([river, east, upland, west], [contact], [well])
    )
    sand, gravel = cad.addPlaneSurface([outer, lens]), cad.addPlaneSurface([lens, hole])
    cad.synchronize()
    for tag, (dim, entity, name) in enumerate(
        [
            (1, river, "river"),
            (1, well, "well"),
            (1, upland, "upland"),
            (2, sand, "sand"),
            (2, gravel, "gravel"),
        ],
        start=1,
    ):
        gmsh.model.addPhysicalGroup(dim, [entity], tag, name)
    graded([("CurvesList", well, 1.6), ("CurvesList", river, 11)])


def site() -> None:
    """The same valley with one deposit. The well is a point, and a named line runs across."""
    cad = gmsh.model.occ
    points = {xy: cad.addPoint(*xy, 0) for xy in dict.fromkeys([*RIVER, *EAST, *UPLAND, *WEST, WELL])}
    south, north = RIVER.index(SECTION[0]), UPLAND.index(SECTION[1])
    outlines = RIVER[: south + 1], RIVER[south:], EAST, UPLAND[: north + 1], UPLAND[north:], WEST
    curves = [cad.addSpline([points[xy] for xy in line]) for line in outlines]
    section = cad.addLine(*(points[xy] for xy in SECTION))
    halves = [curves[0], section, *curves[4:]], [*curves[1:4], section]
    west, east = (cad.addPlaneSurface([cad.addCurveLoop(half)]) for half in halves)
    cad.synchronize()
    gmsh.model.mesh.embed(0, [points[WELL]], 2, east)
    groups = [(1, curves[:2], "river"), (1, curves[3:5], "upland"), (1, [section], "section")]
    for tag, (dim, entities, name) in enumerate([*groups, (2, [west, east], "valley")], start=1):
        gmsh.model.addPhysicalGroup(dim, entities, tag, name)
    graded([("PointsList", points[WELL], 4)])


def graded(features: list[tuple[str, int, float]]) -> None:
    """Mesh the valley with cells that shrink towards some curves or points, each to its own size."""
    fields = gmsh.model.mesh.field
    sizes = []
    for kind, entity, finest in features:
        distance, size = fields.add("Distance"), fields.add("Threshold")
        fields.setNumbers(distance, kind, [entity])
        fields.setNumber(distance, "Sampling", 400)
        settings = {"InField": distance, "SizeMin": finest, "SizeMax": 22, "DistMin": 0, "DistMax": 110}
        for key, value in settings.items():
            fields.setNumber(size, key, value)
        sizes.append(size)
    smallest = fields.add("Min")
    fields.setNumbers(smallest, "FieldsList", sizes)
    fields.setAsBackgroundMesh(smallest)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.option.setNumber("Mesh.Smoothing", 5)
    gmsh.model.mesh.generate(2)


def bracket() -> None:
    """An angle with a fillet, and a hole in its arm. Its back is fixed to a wall and its tip is loaded."""
    length, width, height, thickness, fillet, hole = 0.12, 0.05, 0.08, 0.02, 0.02, 0.011
    cad = gmsh.model.occ
    under = height - thickness
    back = cad.addBox(0, 0, 0, thickness, width, height)
    arm = cad.addBox(0, 0, under, length, width, thickness)
    corner = cad.addBox(thickness, 0, under - fillet, fillet, width, fillet)
    body, _ = cad.fuse([(3, back)], [(3, arm), (3, corner)])
    rounding = cad.addCylinder(thickness + fillet, 0, under - fillet, 0, width, 0, fillet)
    bore = cad.addCylinder(0.085, width / 2, under, 0, 0, thickness, hole)
    body, _ = cad.cut(body, [(3, rounding), (3, bore)])
    cad.synchronize()
    for tag, (name, x) in enumerate([("fixed", 0), ("loaded", length)], start=1):
        faces = gmsh.model.getEntitiesInBoundingBox(x - 1e-5, -1, -1, x + 1e-5, 1, 1, dim=2)
        gmsh.model.addPhysicalGroup(2, [face for _, face in faces], tag, name)
    gmsh.model.addPhysicalGroup(3, [body[0][1]], 3, "bracket")
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.0092)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 12)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.optimize("Netgen")


if __name__ == "__main__":
    for make in (site, aquifer, bracket):
        gmsh.initialize(readConfigFiles=False)
        gmsh.option.setNumber("General.Verbosity", 2)
        make()
        gmsh.write(str(Path(__file__).with_name(f"{make.__name__}.msh")))
        gmsh.finalize()
