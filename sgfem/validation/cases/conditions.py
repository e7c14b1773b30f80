"""Robin sides, pressure, sliding supports and wells, against the NAFEMS benchmarks and a closed form."""

from dataclasses import replace

import numpy as np
from scipy.special import k0
from skfem import Mesh, MeshTri2

import sgfem as sg
from sgfem.aliases import Array
from sgfem.validation.meshes import graded_box
from sgfem.validation.study import Study

T4_TEMPERATURE, LE1_STRESS = 18.25, 92.7  # as published; the finest meshes must give these digits


def _beside_published(study: Study, name: str, sizes: list[float], values: list[float], value: float) -> None:
    study.axes |= {"x": "cell size", "y": name}
    study.curve(name, (sizes, values), ([0, sizes[0]], [value, value]))


def nafems_t4(study: Study) -> None:
    """A plate of 0.6 × 1 m at 100 °C along its bottom, which two sides cool towards 0 °C."""
    sizes, values = [], []
    cooled = dict.fromkeys(("right", "top"), (750.0, 0.0))
    for cells, tolerance in study.levels([(2, None), (8, 1e-3)], [(32, 0.005 / T4_TEMPERATURE)]):
        mesh = sg.box([0, 0], [0.6, 1], [3 * cells, 5 * cells])
        plate = sg.Diffusion(mesh, 52.0, dirichlet={"bottom": 100.0}, robin=cooled)
        u = sg.solve(plate, outputs={part: sg.Flux(part) for part in ("bottom", *cooled)})
        sizes.append(size := 0.2 / cells)
        values.append(u.mean([0.6, 0.2])[0])
        error = abs(values[-1] / T4_TEMPERATURE - 1)
        study.refine("18.25 °C at (0.6, 0.2)", f"size {size:.3g}", size, u.info["unknowns"], error, tolerance)
    _beside_published(study, "temperature", sizes, values, T4_TEMPERATURE)
    flows = [output.mean for output in u.outputs.values()]
    study.check("the heat that enters also leaves", u.info["unknowns"], abs(sum(flows) / flows[0]), 1e-10)


def _elliptic_ring(cells: int, turn: Array) -> Mesh:
    """A turned quarter of the ring, in curved triangles that shrink towards the inner end of its long axis.

    Its parts are those of a square: "left" is the inner ellipse, "bottom" the long axis.
    """
    square = sg.box([0, 0], [1, 1], [cells, 2 * cells])
    mesh = MeshTri2.from_mesh(square)
    across, angle = mesh.doflocs * (1 + 3 * mesh.doflocs) / 4 * [[1], [np.pi / 2]]
    nodes = [(2 + 1.25 * across) * np.cos(angle), (1 + 1.75 * across) * np.sin(angle)]
    return replace(mesh, doflocs=turn @ nodes).with_boundaries(square.boundaries)


def _le1(cells: int, turned: bool) -> tuple[int, float]:
    """The unknowns, and σyy at (2, 0) in the ring's own axes: on rollers, or turned on sliding supports."""
    cos, sin = (np.cos(np.pi / 6), np.sin(np.pi / 6)) if turned else (1.0, 0.0)
    mesh = _elliptic_ring(cells, np.array([[cos, -sin], [sin, cos]]))
    steel = sg.Isotropic(young=210e3, poisson=0.3)
    ring = sg.Elasticity(mesh, steel, plane="stress", pressure={"right": -10.0})
    if turned:
        u = sg.solve(replace(ring, sliding=["bottom", "top"]))
    else:
        u = sg.solve(replace(ring, displacement={"bottom": (None, 0.0), "top": (0.0, None)}))
    stress = u.stress().mean([2 * cos, 2 * sin])[0]
    return u.info["unknowns"], float(stress @ [sin**2, cos**2, -2 * sin * cos])


def _le1_series(study: Study, turned: bool) -> None:
    sizes, values = [], []
    for cells, tolerance in study.levels([(3, None), (6, None), (12, 1e-3)], [(48, 0.05 / LE1_STRESS)]):
        unknowns, stress = _le1(cells, turned)
        sizes.append(1 / cells)
        values.append(stress)
        error = abs(stress / LE1_STRESS - 1)
        study.refine("92.7 MPa at (2, 0)", f"{cells} cells across", 1 / cells, unknowns, error, tolerance)
    _beside_published(study, "σyy", sizes, values, LE1_STRESS)


def nafems_le1(study: Study) -> None:
    """A ring between ellipses of semi-axes 2 × 1 and 3.25 × 2.75 m, with 10 MPa pulling on its outer edge."""
    _le1_series(study, turned=False)


def nafems_le1_turned(study: Study) -> None:
    """The same ring turned by 30°, so that its planes of symmetry need sliding supports."""
    _le1_series(study, turned=True)
    (unknowns, turned), (_, plain) = _le1(6, True), _le1(6, False)
    study.check("the same stress as on rollers", unknowns, abs(turned / plain - 1), 1e-9)


def leaky_well(study: Study) -> None:
    """De Glee's drawdown Q/(2πT)·K₀(r/λ), with λ = √(T/c). The walls are 12 λ away, and are not felt."""
    transmissivity, leakance, rate, well = 500.0, 2e-3, 1000.0, np.array([31.0, -17.0])
    reach = np.sqrt(transmissivity / leakance)
    radii, line = reach * np.geomspace(0.05, 3, 12), reach * np.linspace(0.04, 3, 150)

    def drawdown(r: Array) -> Array:
        return rate / (2 * np.pi * transmissivity) * k0(r / reach)

    study.axes |= {"x": "distance from the well", "y": "drawdown"}
    for fineness, tolerance in study.levels([(1, None), (2, 5e-3)], [(4, None), (8, 1e-4)]):
        mesh = graded_box(12 * reach, 8 * fineness, well[None], 9, spread=3.0 * fineness)
        u = sg.solve(sg.Diffusion(mesh, transmissivity, reaction=leakance, point_sources=[(well, -rate)]))
        computed = -u.mean(well + np.outer(radii, [0.6, 0.8]))
        error, size = np.abs(computed / drawdown(radii) - 1).max(), 3 * reach / fineness
        study.refine("drawdown", f"size {size:.4g}", size, u.info["unknowns"], error, tolerance, 2.0)
    study.curve("drawdown", (radii, computed), (line, drawdown(line)))
