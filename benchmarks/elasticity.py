"""Samples of a solid with Soize's random tensor, beside NGSolve."""

import time

import numpy as np
from harness import each_of, measure, show, verdict
from samples import netgen_mesh

import sgfem as sg

STEEL, DISPERSION = sg.Isotropic(young=2e11, poisson=0.3), 0.3


def beam(cells):
    return sg.box([0, 0, 0], [2, 1, 1], [2 * cells, cells, cells])


def our_samples(cells, samples):
    field = sg.MatrixField(STEEL, DISPERSION, 0.3)
    problem = sg.Elasticity(
        beam(cells), field, displacement={"left": 0.0}, traction={"right": (0.0, 0.0, -1e6)}
    )
    return lambda: (
        sg.solve(problem, sg.MonteCarlo(samples), {"work": sg.Compliance()}).outputs["work"].samples
    )


def ngsolve_samples(cells, samples):
    """Assembly, and conjugate gradients with one factor of the mean matrix. The tensors are not counted.

    Returns the seconds of the set-up, those of a sample, and the compliances.
    """
    import ngsolve as ng

    ng.SetNumThreads(1)
    mesh = beam(cells)

    def work():
        started, copy = time.perf_counter(), netgen_mesh(mesh)
        for end in ("left", "right"):
            facets = np.ascontiguousarray(mesh.facets.T[mesh.boundaries[end]], np.int32)
            copy.AddElements(2, copy.AddRegion(end, 2), facets)
        grid = ng.Mesh(copy)
        space, points = (
            ng.VectorH1(grid, order=2, dirichlet="left"),
            ng.comp.IntegrationRuleSpace(grid, order=1),
        )
        (u, v), tensor, solution = space.TnT(), ng.GridFunction(points**36), ng.GridFunction(space)
        rule, entries = points.GetIntegrationRules(), tensor.vec.FV().NumPy().reshape(36, -1)

        def strain(w):
            g = ng.grad(w)
            return ng.CF((g[0, 0], g[1, 1], g[2, 2], g[0, 1] + g[1, 0], g[1, 2] + g[2, 1], g[2, 0] + g[0, 2]))

        energy = (tensor.Reshape((6, 6)) * strain(u)) * strain(v)
        form = ng.BilinearForm(energy.Compile() * ng.dx(intrules=rule), symmetric=True)
        load = ng.LinearForm(-1e6 * v[2] * ng.ds("right")).Assemble()
        entries[:] = STEEL.stiffness(np.zeros((1, 3))).reshape(36, 1)
        mean = form.Assemble().mat.Inverse(space.FreeDofs(), "sparsecholesky")
        set_up = time.perf_counter() - started

        places = ng.CF((ng.x, ng.y, ng.z))(grid.MapToAllElements(rule, ng.VOL))
        tensors, compliances = sg.MatrixField(STEEL, DISPERSION, 0.3).sample(places, samples, seed=0), []
        started = time.perf_counter()
        for A in tensors:
            entries[:] = A.reshape(-1, 36).T
            solution.vec.data = ng.CGSolver(form.Assemble().mat, mean, tol=1e-8, printrates=False) * load.vec
            compliances.append(ng.InnerProduct(load.vec, solution.vec))
        return set_up, (time.perf_counter() - started) / samples, np.array(compliances)

    return work


def solid_sample(samples=96, few=4):
    """A sample of a cantilever with 54,243 unknowns on one thread. NGSolve's time is scaled up from a few."""
    peer = measure(ngsolve_samples, 10, few, warm_up=(2, 1), repeats=1, threads=1)
    own = measure(our_samples, 10, samples, warm_up=(5, 2), repeats=1, threads=1)
    set_up, each, peer.result = peer.result
    peer.seconds = set_up + samples * each
    for name, side in (("NGSolve", peer), ("sgfem", own)):
        mean, error = side.result.mean(), side.result.std(ddof=1) / len(side.result) ** 0.5
        show(
            f"{name}, {samples} samples",
            side,
            f"{each_of(side, samples)}; compliance {mean:.0f} ± {error:.0f}",
        )
    verdict("times faster", peer.seconds / own.seconds, at_least=1)
