"""Diffusion with a scalar random coefficient, against published values and exact moments."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.integrate import dblquad

import sgfem as sg
from sgfem.aliases import Array
from sgfem.fields.covariance.kernels import Kernel
from sgfem.validation.error_measures import STANDARD_ERRORS, relative_error, scaled_error, standard_errors
from sgfem.validation.meshes import chequered_square, graded_l_shape
from sgfem.validation.problems import affine_problem, chaos_unknowns, exponential_eigenpair, reference_problem
from sgfem.validation.study import Study

# The first four of exp(−|x − y|) on an interval, from the transcendental equation.
EIGENVALUES = {
    (0.0, 1.0): [0.73881081, 0.13800378, 0.04508849, 0.02132893],
    (-1.0, 1.0): [1.14931043, 0.39094124, 0.15704921, 0.07955658],
}
# The mean and variance at the centre for (cells, modes, degree), from a separate prototype of the method.
# Stokhos gives 0.076527 and 0.0039088 for the first, with five-point differences.
CENTRE_VALUES = {
    (32, 5, 3): (0.076511, 0.0039062),
    (64, 5, 4): (0.076920, 0.0043961),
    (64, 10, 3): (0.076180, 0.0038433),
    (64, 20, 3): (0.075804, 0.0037881),
}


def karhunen_loeve(study: Study) -> None:
    """Errors are relative. The mesh only describes the domain, so there is nothing to refine."""
    kernel = sg.Exponential(1.0, 1.0)
    for (lower, upper), exact in EIGENVALUES.items():
        computed = sg.karhunen_loeve(kernel, sg.box([lower], [upper], 16), 4).eigenvalues
        study.check(f"4 eigenvalues on [{lower:g}, {upper:g}]", 0, relative_error(computed, exact), 1e-4)
    for modes in study.levels([20], [60]):
        pairs = [exponential_eigenpair(index) for index in range(modes)]
        expansion = sg.karhunen_loeve(kernel, sg.box([-0.5], [0.5], 16), modes)
        error = relative_error(expansion.eigenvalues, [value for value, _ in pairs])
        study.check(f"{modes} eigenvalues on [-0.5, 0.5]", 0, error, 1e-4)

    x, line = np.linspace(-0.5, 0.5, 17), np.linspace(-0.5, 0.5, 200)
    exact_modes = np.column_stack([function(x) for _, function in pairs[:4]])
    computed_modes = expansion.eigenfunctions(x)[:, :4]
    computed_modes *= np.sign((computed_modes * exact_modes).sum(axis=0))
    study.check("4 eigenfunctions on [-0.5, 0.5]", 0, scaled_error(computed_modes, exact_modes), 1e-3)
    study.axes |= {"x": "x", "y": "eigenfunction"}
    for j, (_, function) in enumerate(pairs[:4]):
        study.curve(f"mode {j + 1}", (x, computed_modes[:, j]), (line, function(line)))


def solve_at_any_degree(
    problem: sg.Diffusion, method: sg.Galerkin, outputs: dict[str, sg.Integral] | None = None
) -> sg.Solution:
    """Solve without the warning of a low degree, which these rows take on purpose."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"degree \d+ is too low", sg.AccuracyWarning)
        return sg.solve(problem, method, outputs)


def lognormal_reference(study: Study) -> None:
    """Errors are relative. In a row of iterations the error is their number."""
    rows, drawn = list(CENTRE_VALUES), []
    for cells, modes, degree in study.levels(rows[:1], rows[1:]):
        u = solve_at_any_degree(reference_problem(cells, modes), sg.Galerkin(modes, degree))
        computed, exact = np.append(u.mean([0, 0]), u.variance([0, 0])), CENTRE_VALUES[cells, modes, degree]
        label, unknowns = f"{cells}² cells, {modes} modes, degree {degree}", chaos_unknowns(u)
        study.check(f"{label}: centre", unknowns, relative_error(computed, exact), 2e-3)
        study.check(f"{label}: iterations", unknowns, u.info["iterations"], 12)
        drawn.append((np.log10(unknowns), *computed, *exact))
    x, mean, variance, exact_mean, exact_variance = np.transpose(drawn)
    study.axes |= {"x": "log₁₀ of the unknowns", "y": "at the centre"}
    study.curve("mean", (x, mean), (x, exact_mean))
    study.curve("standard deviation", (x, np.sqrt(variance)), (x, np.sqrt(exact_variance)))


def affine_benchmark(study: Study) -> None:
    """Errors are absolute, and the energy is √∫E[u]. Only the L-shape is not held to its printed digits."""
    # The published values are from ML-SGFEM and Stochastic T-IFISS. Each has half a unit of its last digit.

    def solve(problem: sg.Diffusion, method: sg.Galerkin) -> tuple[sg.Solution, float]:
        u = solve_at_any_degree(problem, method, {"total": sg.Integral()})
        return u, np.sqrt(u.outputs["total"].mean)

    def printed(label: str, u: sg.Solution, computed: float, published: float, half_unit: float) -> None:
        study.check(label, chaos_unknowns(u), abs(computed - published), half_unit)

    squares = sg.box([0, 0], [1, 1], 16, shape="tensor")
    u, energy = solve(affine_problem(squares, 1, order=1, quadrature=4), sg.Galerkin(1, 1))
    printed("bilinear 16², 1 variable: energy", u, energy, 0.189178868, 5e-10)

    triangles = chequered_square(16)
    u, energy = solve(affine_problem(triangles, 5, order=1, quadrature=5), sg.Galerkin(5, 3))
    printed("linear 16², 5 variables: energy", u, energy, 0.18901, 5e-6)
    printed("linear 16², 5 variables: largest mean", u, u.mean(triangles.p.T).max(), 0.075750, 5e-7)
    printed("linear 16², 5 variables: largest variance", u, u.variance(triangles.p.T).max(), 4.9242e-5, 5e-10)

    # The cells, the variables and the terms grow together, since each limits the energy.
    study.axes |= {"x": "cell size", "y": "energy / published energy"}
    for name, mesh, order, published, coarse, fine in [
        ("square", chequered_square, 3, 0.190117, 1e-5, 5e-7),
        ("L-shape", graded_l_shape, 2, 0.47015, 2e-4, 2e-4),
    ]:
        shares = {}
        for cells, tolerance in study.levels([(4, None), (8, coarse)], [(16, fine)]):
            modes, size = 2 * cells, 1 / cells
            problem = affine_problem(mesh(cells), modes, order, quadrature=8)
            u, energy = solve(problem, sg.Galerkin(modes, terms=5 * modes))
            step, error = f"size 1/{cells}, {modes} variables", abs(energy - published)
            study.refine(name, step, size, chaos_unknowns(u), error, tolerance)
            shares[size] = energy / published
        study.curve(name, (list(shares), list(shares.values())), ([0, max(shares)], [1, 1]))


def flux_problem(study: Study) -> None:
    """−(κu′)′ = 1 on [0, 1], with u(0) = 0 and κu′(1) = 0.3, so that u(x) = ∫₀ˣ (1.3 − t)/κ dt.

    Errors of the chaos are relative to the largest value, against the moments for the untruncated κ.
    """
    scale, variance = 1.3, 0.8
    line = np.linspace(0, 1, 21)

    def moments(correlation: Callable[[float], float], ends: Array) -> Array:
        def integrand(s: float, t: float) -> float:
            return (1.3 - s) * (1.3 - t) * np.expm1(variance * correlation(t - s))

        spread = [2 * dblquad(integrand, 0, end, 0, lambda t: t)[0] for end in ends]
        return np.exp(variance / 2) / scale * np.array([1.3 * ends - ends**2 / 2, np.sqrt(spread)])

    def problem(kernel: Kernel, cells: int) -> sg.Diffusion:
        kappa = sg.LognormalField(kernel, scale)
        return sg.Diffusion(sg.box([0], [1], cells), kappa, 1.0, {"left": 0.0}, {"right": 0.3})

    smooth = problem(sg.SquaredExponential(variance, 0.4), 40)
    exact = moments(lambda lag: np.exp(-((lag / 0.4) ** 2) / 2), line)
    for degree, tolerance in study.levels([(2, None), (4, None), (6, 1e-2)], [(8, None), (10, 1e-4)]):
        u = solve_at_any_degree(smooth, sg.Galerkin(7, degree))
        computed = [u.mean(line), u.std(line)]
        error = max(map(scaled_error, computed, exact))
        study.refine("Galerkin", f"degree {degree}", 1 / degree, chaos_unknowns(u), error, tolerance, 1.0)
    study.axes |= {"x": "x", "y": "u", "size": "1 / degree"}
    for name, dots, curve in zip(["mean", "standard deviation"], computed, exact, strict=True):
        study.curve(name, (line, dots), (line, curve))

    # The exponential kernel is too rough for a chaos, but not for sampling.
    mean, std = moments(lambda lag: np.exp(-lag / 0.2), np.ones(1))[:, 0]
    method = sg.MonteCarlo(4000 if study.quick else 100_000, seed=1)
    u = sg.solve(problem(sg.Exponential(variance, 0.2), 100), method, {"end": sg.PointValue([1.0])})
    ends = u.outputs["end"].samples
    for name, samples, value in [("mean", ends, mean), ("variance", (ends - mean) ** 2, std**2)]:
        label = f"sampled {name} of u(1), in standard errors"
        study.check(label, u.info["unknowns"], standard_errors(samples, value), STANDARD_ERRORS)
