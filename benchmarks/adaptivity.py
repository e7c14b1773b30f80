"""What it costs to find a mesh, beside the solve on that mesh."""

from dataclasses import replace
from functools import partial

from harness import measure, show, verdict

import sgfem as sg
from sgfem.validation.problems import affine_problem, flow_cell, l_shape, plate_with_hole


def _flow_cell():
    return flow_cell(8, 0.1, 2), {"flux": sg.Flux("right")}


def _l_shape():
    return affine_problem(l_shape(2), 20, 2), {"total": sg.Integral()}


def _hole():
    young = sg.LognormalField(sg.Matern(0.1, 2.0, nu=1.5))
    return plate_with_hole(young), {"stress": sg.Stress((0.0, 1.0), 0)}


def _well():
    ground = sg.LognormalField(sg.Matern(0.5, 400.0, nu=1.5), scale=500.0)
    aquifer = sg.Diffusion(sg.disc(1000.0, 500.0), ground, dirichlet={"boundary": 0.0})
    return replace(aquifer, point_sources=[((310.0, -170.0), -1000.0)]), {
        "head": sg.PointValue((311.0, -170.0))
    }


def _cube():
    kappa = sg.LognormalField(sg.Matern(0.5, 0.5, nu=1.5))
    return sg.Diffusion(sg.box([0] * 3, [1] * 3, 2), kappa, 1.0, {"boundary": 0.0}), {"total": sg.Integral()}


PROBLEMS = {
    "the flow cell, Exponential(1, 0.1)": (_flow_cell, 0.01),
    "the L-shape of the affine benchmark": (_l_shape, 1e-4),
    "the stress at a hole's rim": (_hole, 0.005),
    "the head 1 m from a well": (_well, 0.005),
    "a cube with a source": (_cube, 0.01),
}


def _refining(make, tolerance):
    problem, outputs = make()
    return lambda: sg.refined(problem, tolerance, outputs).mesh


def _solving(make, tolerance, mesh):
    problem, outputs = make()
    solve = partial(sg.solve, replace(problem, mesh=mesh), sg.Galerkin(tolerance=tolerance), outputs)
    return lambda: solve().info["unknowns"]


def refinement():
    """`refined` from a coarse mesh, beside `Galerkin` to the same tolerance on the mesh that it finds."""
    for name, (make, tolerance) in PROBLEMS.items():
        print(f"  {name}, to {tolerance:g}")
        found = measure(_refining, make, tolerance, warm_up=(make, 0.2), repeats=1)
        solved = measure(
            _solving, make, tolerance, found.result, warm_up=(make, 0.2, found.result), repeats=1
        )
        show("refined", found, f"{make()[0].mesh.nelements:,} to {found.result.nelements:,} cells")
        show("the solve", solved, f"{solved.result:,} unknowns")
        verdict("refining over solving", found.seconds / solved.seconds, at_most=1)
