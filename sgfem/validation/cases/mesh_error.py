"""The estimate of the mesh's error beside the true one, and refinement to a tolerance."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from skfem import Mesh

import sgfem as sg
from sgfem.aliases import Array, Function
from sgfem.fem.equation import Equation
from sgfem.mesh.geometry import Geometry
from sgfem.mesh.quadrature import cell_patches
from sgfem.mesh.refine import refine
from sgfem.methods.adaptivity.levels import noting
from sgfem.outputs.base import Output
from sgfem.validation.problems import affine_problem, flow_cell, l_shape, plate_with_hole
from sgfem.validation.study import Study

L_SHAPE_ENERGY = 0.47015  # as published for the affine benchmark with slow decay
_SIGMA = 0.4  # of the logarithm of a coefficient that is one random number, by which the solution is divided
_FACTOR = sg.LognormalField(sg.Modes([_SIGMA]))
_MEAN = np.exp(_SIGMA**2 / 2)  # of the factor, and of its inverse
_POISSON = 0.25  # so that λ = μ = 0.4·E


def _plot(study: Study, x: str, y: str, point: tuple[float, float]) -> None:
    """Add a point beside the line y = x, on logarithmic scales."""
    study.axes |= {"x": f"log₁₀ of {x}", "y": f"log₁₀ of {y}"}
    earlier = np.array(study.curves[y][0] if y in study.curves else [[], []])
    points = np.column_stack([earlier, np.log10(point)])
    ends = [points.min() - 0.3, points.max() + 0.3]
    study.curve(y, (points[0], points[1]), (ends, ends))


def _compare(study: Study, label: str, unknowns: int, estimate: float, true: float) -> None:
    """The error of the row is the factor between the two."""
    factor = max(estimate / true, true / estimate)
    study.check(f"{label}: {estimate:.2g} for {true:.2g}", unknowns, factor, 2.0)
    _plot(study, "the true error", "the estimate", (true, estimate))


def _distance(mesh: Mesh, computed: Function, exact: Function) -> float:
    """The relative error in L², by a rule on halved cells."""
    rule = cell_patches(Geometry(refine(mesh))).rule(5)
    right = exact(rule.flat)
    squares = np.square([computed(rule.flat) - right, right]).reshape(2, len(right), -1).sum(axis=2)
    return float(np.sqrt(np.divide(*squares @ rule.weights.ravel())))


def _known(
    study: Study,
    label: str,
    problem: Equation,
    mean: Function,
    std: Function | None,
    output: Output,
    value: float,
) -> None:
    """Compare on a problem whose mean, deviation and output are known."""
    u = sg.solve(problem, sg.Galerkin(1, 6), {"output": output})
    true = {
        "mean": _distance(problem.mesh, u.mean, mean),
        "output": abs(u.outputs["output"].mean / value - 1),
    }
    if std:
        true["std"] = _distance(problem.mesh, u.std, std)
    estimates = sg.mesh_error(problem, {"output": output})
    for key, error in true.items():
        name = type(output).__name__ if key == "output" else key
        _compare(study, f"{label}, {name}", u.info["unknowns"], estimates[key], error)


def _loaded(study: Study, label: str, problem: Equation, u: Function, output: Output, value: float) -> None:
    """The same where the solution is u over the random factor."""
    spread = _MEAN * np.sqrt(_MEAN**2 - 1)
    _known(study, label, problem, lambda p: _MEAN * u(p), lambda p: spread * abs(u(p)), output, _MEAN * value)


def _unit_box(dim: int, cells: int) -> Mesh:
    return sg.box([0] * dim, [1] * dim, cells)


def _bump(p: Array) -> Array:
    return np.sin(np.pi * p).prod(axis=1)


def _bump_force(p: Array) -> Array:
    """The body force that gives the displacement (bump, 0, …), which is −μΔu − (λ + μ)∇∇·u."""
    shifts = np.eye(p.shape[1]) / 2  # each turns a sine into its derivative over π
    force = -0.8 * np.column_stack([_bump(p + shifts[0] + shift) for shift in shifts])
    return np.pi**2 * (force + 0.4 * p.shape[1] * np.outer(_bump(p), 2 * shifts[0]))


def mesh_error_smooth(study: Study) -> None:
    """A product of sines, under a coefficient that is one lognormal number."""
    for dim, cells, order in study.levels(
        [(1, 6, 1)], [(1, 4, 2), (2, 4, 2), (2, 8, 1), (3, 6, 1), (3, 3, 2)]
    ):
        mesh, held, total = _unit_box(dim, cells), {"boundary": 0.0}, (2 / np.pi) ** dim
        heat = sg.Diffusion(mesh, _FACTOR, lambda p: p.shape[1] * np.pi**2 * _bump(p), held, order=order)
        _loaded(study, f"diffusion in {dim}D, order {order}", heat, _bump, sg.Integral(), total)
        if dim > 1:
            solid = sg.Elasticity(
                mesh, sg.Isotropic(young=_FACTOR, poisson=_POISSON), _bump_force, held, order=order
            )
            label, output = f"elasticity in {dim}D, order {order}", sg.Integral(component=0)
            _loaded(study, label, solid, lambda p: np.outer(_bump(p), np.eye(p.shape[1])[0]), output, total)


def _root(p: Array) -> Array:
    """√(x + iy), with its cut just below the negative axis."""
    return np.sqrt(p[:, 0] + 1j * np.abs(p[:, 1]))


def _opening(p: Array) -> Array:
    """Williams' displacement round a crack along x < 0 that is pulled open, in plane strain."""
    root = _root(p)
    size = 3 - 4 * _POISSON - np.cos(2 * np.angle(root))
    return np.column_stack([size * root.real, size * root.imag, np.zeros(len(p))])[:, : p.shape[1]]


def _ahead(p: Array) -> Array:
    return (p[:, 1] < 1e-9) & (p[:, 0] > 0)


def _integral(function: Function, dim: int) -> float:
    """The integral over (−1, 1) × (0, 1) of a function that grows like √r, from its values on the sides."""
    t, weights = np.polynomial.legendre.leggauss(40)
    sides = [(t, 1 + 0 * t, 1.0), (1 + 0 * t, (t + 1) / 2, 0.5), (0 * t - 1, (t + 1) / 2, 0.5)]
    return (
        sum(half * weights @ function(np.column_stack([x, y, 0 * t])[:, :dim]) for x, y, half in sides) / 2.5
    )


def mesh_error_singular(study: Study) -> None:
    """Solutions that grow like √r from the end of a fixed part, or from the tip or the front of a crack."""
    rod = sg.Diffusion(_unit_box(1, 5), _FACTOR, dirichlet={"boundary": 0.0}, point_sources=[(1 / 3, 1.0)])

    def tent(p: Array) -> Array:
        return np.minimum(2 * p[:, 0], 1 - p[:, 0]) / 3

    _loaded(study, "a point source in 1D", rod, tent, sg.PointValue(1 / 3), 2 / 9)
    for dim, cells, order in study.levels([(2, 3, 2)], [(2, 8, 1), (3, 4, 1), (3, 2, 2)]):
        mesh = sg.box([-1, 0, 0][:dim], [1] * dim, [2 * cells, cells, 2][:dim])
        head, label = lambda p: _root(p).imag, f"in {dim}D, order {order}"
        given = dict.fromkeys(["left", "right", "top", _ahead], head)
        sheet = sg.Diffusion(mesh, _FACTOR, dirichlet=given, order=order)
        _known(study, f"diffusion {label}", sheet, head, None, sg.Integral(), _integral(head, dim))
        held = dict.fromkeys(["left", "right", "top"], _opening) | {_ahead: (None, 0.0, None)[:dim]}
        held |= dict.fromkeys(["back", "front"] if dim == 3 else [], (None, None, 0.0))
        solid = sg.Elasticity(mesh, sg.Isotropic(young=_FACTOR, poisson=_POISSON), 0.0, held, order=order)
        lift = _integral(lambda p: _opening(p)[:, 1], dim)
        _known(study, f"elasticity {label}", solid, _opening, None, sg.Integral(component=1), lift)


def _sampled(
    study: Study, label: str, problem: Equation, output: Output, true: Callable[[Array], float]
) -> None:
    """Compare with the error that `true` finds in samples of the output."""
    u = sg.solve(problem, sg.MonteCarlo(1024 if study.quick else 4096, qmc=True, keep=0), {"output": output})
    with noting():  # that the field's errors, which are not compared here, may be only bounds
        estimate = sg.mesh_error(problem, {"output": output})["output"]
    _compare(study, label, u.info["unknowns"], estimate, abs(true(u.outputs["output"].samples)))


def _bar_error(totals: Array) -> float:
    """A unit load on a bar that is held at x = 0 gives E∫u = E[1/κ]·∫(1 − x)², where Var log κ = 1."""
    return float(totals.mean() * 3 / np.exp(0.5) - 1)


def mesh_error_rough(study: Study) -> None:
    """Exponential fields. On the square flow cell E[log flux] = 0; across layers, resistances add up."""
    for cells, length, order in study.levels([(4, 0.4, 1)], [(32, 0.1, 1), (12, 0.1, 2)]):
        label, cell = f"flow cell of {cells}², order {order}", flow_cell(cells, length, order)
        _sampled(study, label, cell, sg.Flux("right"), lambda flux: np.expm1(np.log(flux).mean()))
    for dim in study.levels([], [1, 2, 3]):
        mesh, held = sg.box([0] * dim, [1, 0.4, 0.4][:dim], [5, 2, 2][:dim]), {"left": 0.0}
        layers = sg.LognormalField(sg.Exponential(1.0, (0.4, np.inf, np.inf)[:dim]))
        load = 0.4 ** (1 - dim)  # of 1 for each unit of length
        bar = sg.Diffusion(mesh, layers, load, held, order=1)
        _sampled(study, f"layers in {dim}D", bar, sg.Integral(), _bar_error)
        if dim > 1:
            solid = sg.Isotropic(young=layers, poisson=0.0)
            pulled = sg.Elasticity(mesh, solid, (load, 0.0, 0.0)[:dim], held, order=1)
            _sampled(study, f"elastic layers in {dim}D", pulled, sg.Integral(component=0), _bar_error)


def _energy_error(problem: Equation) -> tuple[int, float]:
    u = sg.solve(problem, sg.Galerkin(20, terms=150), {"total": sg.Integral()})
    return u.info["unknowns"], abs(np.sqrt(u.outputs["total"].mean) / L_SHAPE_ENERGY - 1)


def adaptive_l_shape(study: Study) -> None:
    """The affine benchmark on the L-shape, from 24 triangles of order 2.

    Its energy is √E∫u, and so has half the relative error of that output. At best that falls like the fourth
    power of 1/√unknowns, and on even meshes with the power 4/3.
    """
    coarse = affine_problem(l_shape(2), 20, 2)
    study.axes |= {"size": "1 / √unknowns"}
    for tolerance in study.levels([4e-3], [5e-5]):
        unknowns, error = _energy_error(sg.refined(coarse, 2 * tolerance, {"total": sg.Integral()}))
        study.refine("adapted", f"tolerance {tolerance:g}", unknowns**-0.5, unknowns, error, tolerance, 3.6)
        _plot(study, "the tolerance", "the error", (tolerance, error))
    if not study.quick:
        for cells in (4, 16, 64):
            even, left = _energy_error(replace(coarse, mesh=l_shape(cells)))
            study.refine("uniform", f"{cells} cells to a unit", even**-0.5, even, left, None)
        needed = even * (left / tolerance) ** 1.5
        study.check("share of the unknowns that uniform cells need", unknowns, unknowns / needed, 0.1)


def _reaches(study: Study, label: str, problem: Equation, output: Output, value: float) -> None:
    """Refine a coarse mesh to some tolerances."""
    study.axes |= {"size": "tolerance"}
    for tolerance in study.levels([5e-3], [2e-4]):
        u = sg.solve(sg.refined(problem, tolerance, {label: output}), sg.Collocation(1, 3), {label: output})
        error = abs(u.outputs[label].mean / value - 1)
        study.refine(label, f"tolerance {tolerance:g}", tolerance, u.info["unknowns"], error, tolerance)
        _plot(study, "the tolerance", "the error", (tolerance, error))


def adaptive_hole(study: Study) -> None:
    """Kirsch's plate, whose stress at the rim of the hole is three times the tension."""
    plate = plate_with_hole(_FACTOR)
    _reaches(study, "σxx at the rim", plate, sg.Stress((0.0, 1.0), 0), 3.0)
    if not study.quick:
        _reaches(study, "largest von Mises stress", plate, sg.MaxVonMises(), 3.0)


def adaptive_well(study: Study) -> None:
    """The head 1 m from a point well, off the centre of a disc of 1 km: Thiem's, with an image well."""
    well, rate = np.array([310.0, -170.0]), 1000.0
    aquifer = sg.Diffusion(sg.disc(1000.0, 500.0), replace(_FACTOR, scale=500.0), dirichlet={"boundary": 0.0})
    point, image = well + np.array([0.6, 0.8]), well * 1000.0**2 / (well @ well)
    head = np.log(1000.0 / np.linalg.norm(well) / np.linalg.norm(point - image)) * rate / (2 * np.pi * 500.0)
    pumped = replace(aquifer, point_sources=[(well, -rate)])
    _reaches(study, "head", pumped, sg.PointValue(point), _MEAN * head)
