"""The cost of a sample beside what a skilled user would write, and how it grows with the mesh.

Every side has one thread, the same mesh and linear elements, and finds the nodes' means and variances.
sgfem's time is that of the whole call, with the field. The others are given their coefficients for nothing.
"""

import time
from itertools import cycle, islice

import numpy as np
import scipy.sparse as sp
from harness import each_of, measure, relative_error, show, verdict
from scipy.linalg import solveh_banded
from scipy.sparse.linalg import splu

import sgfem as sg

KERNELS = {"rough": sg.Exponential(1, 0.1), "smooth": sg.Matern(1, 0.5, 1.5)}
# The cells along a side, the samples that share the set-up, those that a peer solves, and the target.
SIZES = [(64, 4096, 100, 12), (256, 1024, 6, 10), (512, 512, 2, 10)]
GROWTH = [(2, "rough", (100, 316, 1000)), (3, "rough", (21, 45, 97))]  # the last needs 18 GB


def problem(dim, cells, field):
    mesh = sg.box([0] * dim, [1] * dim, cells)
    return sg.Diffusion(mesh, sg.LognormalField(KERNELS[field]), 1.0, {"boundary": 0.0}, order=1)


def ours(dim, cells, field, samples):
    flow = problem(dim, cells, field)
    return lambda: sg.solve(flow, sg.MonteCarlo(samples)).info


def realisations(cells):
    """Two of sgfem's own samples: the conductivity in each cell, and the solution at the nodes."""
    flow, found = problem(2, cells, "rough"), []
    centres = flow.mesh.p.T[flow.mesh.t].mean(axis=0)

    def record(u):
        found.append((u.coefficient(centres), u(flow.mesh.p.T)))
        return 0.0

    sg.solve(flow, sg.MonteCarlo(2), {"record": record})
    return found


def scipy_solver(mesh, banded):
    """The matrix's entries are one sparse product with the conductivity; LAPACK or SuperLU does the rest."""
    corners = mesh.p.T[mesh.t.T]
    sides = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    areas = np.abs(np.linalg.det(sides[:, :2])) / 2
    local = sides @ sides.mT / (4 * areas[:, None, None])
    free = np.all((mesh.p > 0) & (mesh.p < 1), axis=0)
    size, numbers = free.sum(), np.where(free, np.cumsum(free) - 1, -1)[mesh.t.T]
    i, j, cell = np.broadcast_arrays(
        numbers[:, :, None], numbers[:, None], np.arange(len(areas))[:, None, None]
    )
    kept = (j >= 0) & (i >= (j if banded else 0)) & (np.abs(local) > 1e-12)
    entries, slots = np.unique(j[kept] * size + i[kept], return_inverse=True)
    scatter, (columns, rows) = sp.csr_array((local[kept], (slots, cell[kept]))), np.divmod(entries, size)
    starts, load = (
        np.searchsorted(columns, np.arange(size + 1)),
        np.bincount(mesh.t.ravel(), np.tile(areas / 3, 3)),
    )

    def solve(kappa):
        u = np.zeros(len(free))
        if banded:
            band = np.zeros(((rows - columns).max() + 1, size), order="F")
            band[rows - columns, columns] = scatter @ kappa
            u[free] = solveh_banded(band, load[free], overwrite_ab=True, lower=True, check_finite=False)
        else:
            matrix, options = sp.csc_array((scatter @ kappa, rows, starts)), {"SymmetricMode": True}
            u[free] = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve(load[free])
        return u

    return solve


def netgen_mesh(mesh):
    """The same simplices for NGSolve, with no boundary elements yet."""
    from netgen import meshing

    dim, copy = len(mesh.p), meshing.Mesh(len(mesh.p))
    copy.AddPoints(np.ascontiguousarray(mesh.p.T))
    copy.AddElements(dim, copy.AddRegion("all", dim), np.ascontiguousarray(mesh.t.T, np.int32))
    return copy


def ngsolve_solver(mesh):
    """`Assemble`, and `Update` of its sparse Cholesky factor, which keeps the ordering."""
    import ngsolve as ng

    ng.SetNumThreads(1)
    grid = ng.Mesh(netgen_mesh(mesh))
    space, conductivity = ng.H1(grid, order=1), ng.GridFunction(ng.L2(grid, order=0))
    (u, v), solution = space.TnT(), ng.GridFunction(space)
    conductivity.vec[:] = 1
    form = ng.BilinearForm(
        (conductivity * ng.grad(u) * ng.grad(v)).Compile() * ng.dx, symmetric=True
    ).Assemble()
    free = ng.BitArray(np.all((mesh.p > 0) & (mesh.p < 1), axis=0).tolist())
    load, inverse = ng.LinearForm(v * ng.dx).Assemble(), form.mat.Inverse(free, "sparsecholesky")

    def solve(kappa):
        conductivity.vec.FV().NumPy()[:] = kappa
        form.Assemble()
        inverse.Update()
        solution.vec.data = inverse * load.vec
        return solution.vec.FV().NumPy().copy()

    return solve


PEERS = {
    "scipy, banded": lambda mesh: scipy_solver(mesh, banded=True),
    "scipy, SuperLU": lambda mesh: scipy_solver(mesh, banded=False),
    "NGSolve": ngsolve_solver,
}


def peer(name, cells, given, samples):
    """Returns the seconds of the set-up, those of a sample, and the distance from sgfem's last solution."""
    mesh = sg.box([0, 0], [1, 1], cells)

    def work():
        started = time.perf_counter()
        solve, sums = PEERS[name](mesh), np.zeros((2, mesh.nvertices))
        ready = time.perf_counter()
        for kappa, expected in islice(cycle(given), samples):
            u = solve(kappa)
            sums += u, u * u
            error = relative_error(expected, u)
        return ready - started, (time.perf_counter() - ready) / samples, error

    return work


def sample():
    """A sample with its share of the set-up, beside NGSolve and a scipy loop with a precomputed scatter."""
    small = realisations(32)
    for cells, samples, few, target in SIZES:
        print(f"  {cells}² cells, {samples:,} samples; the others' times are scaled up from {few}")
        given, seconds = realisations(cells), {}
        for name in PEERS:
            side = measure(peer, name, cells, given, few, warm_up=(name, 32, small, 1), repeats=1, threads=1)
            set_up, each, error = side.result
            side.seconds = seconds[name] = set_up + samples * each
            show(name, side, f"{each_of(side, samples)}; sgfem's solution differs by {error:.0e}")
        for field in ("rough", "smooth"):
            side = measure(ours, 2, cells, field, samples, warm_up=(2, 128, field, 16), repeats=1, threads=1)
            show(f"sgfem, {field} field", side, each_of(side, samples))
            verdict("times faster than NGSolve", seconds["NGSolve"] / side.seconds, at_least=target)
            verdict("times faster than the fastest", min(seconds.values()) / side.seconds, at_least=1)
            verdict("peak memory in GB", side.peak / 1e9, at_most=4)


def clocked(dim, cells, field, samples):
    """Returns the unknowns, and the seconds of a sample once the first batch of 16 is done."""
    flow = problem(dim, cells, field)

    def work():
        solution = sg.solve(flow, sg.MonteCarlo(samples), {"clock": lambda _: time.perf_counter()})
        clock = solution.outputs["clock"].samples
        return solution.info["unknowns"], (clock[-1] - clock[15]) / (samples - 16)

    return work


def sample_growth(samples=64):
    """Ten times the cells, from 1e4 to 1e6 unknowns: the whole call, and each further sample."""
    for dim, field, sides in GROWTH:
        before, warm_up = None, (dim, 128 if dim == 2 else 16, field, 32)
        for cells in sides:
            side = measure(clocked, dim, cells, field, samples, warm_up=warm_up, repeats=1, threads=1)
            unknowns, each = side.result
            name = f"{dim}D, {field} field, {unknowns:,} unknowns"
            show(name, side, f"for {samples} samples; {1e3 * each:.3g} ms for each further one")
            if before:
                verdict("growth of the whole call", side.seconds / before.seconds, at_most=15)
                verdict("growth of a further sample", each / before.result[1], at_most=15)
            before = side
