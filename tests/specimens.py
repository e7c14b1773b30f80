"""One small solution of every kind, and the answers by which two solutions are compared.

`python tests/specimens.py` stores them in tests/stored/<format version>, unless they are there already:
those files stand for what users have on disk, and are never written again.
"""

import json
import warnings
from functools import cache
from pathlib import Path

import chaospy
import numpy as np

import sgfem as sg
from sgfem.io.hdf5 import FORMAT_VERSION

STORED = Path(__file__).parent / "stored"
SQUARE, ROD, DISC = sg.box([0, 0], [1, 1], 2), sg.box(0, 1, 2), sg.disc(1.0, 0.25)
POINTS = np.array([[0.31, 0.22, 0.4], [0.15, 0.4, 0.3]])
TOTAL = {"total / all": sg.Integral()}


def flow(**changes):
    kappa = sg.LognormalField(sg.Matern(0.3, 1.5, 2.5))
    return sg.Diffusion(
        **{"mesh": SQUARE, "conductivity": kappa, "source": 1.0, "dirichlet": {"left": 1.0}, **changes}
    )


def plate(material, **changes):
    return sg.Elasticity(
        **{"mesh": SQUARE, "material": material, "displacement": {"left": 0.0}, "order": 1, **changes},
        traction={"right": (1.0, 0.3)},
    )


def elastic_samples():
    field = sg.MatrixField(sg.Isotropic(young=1.0, poisson=0.3), 0.3, 1.0)
    return sg.solve(
        plate(field), sg.MonteCarlo(32, qmc=True, probes=POINTS[:, :2]), {"work": sg.Compliance()}
    )


def random_modulus():
    return sg.Isotropic(young=sg.LognormalField(sg.Modes([0.2])), poisson=0.3)


NOISE, FIELD = sg.WhiteNoise(), sg.GaussianField(sg.Exponential(1.0, 0.5), mean=1.0)
JUMPS = {"left": sg.LevyNoise.gamma(3.0, 0.5), "right": sg.LevyNoise(rate=2.0, jumps=chaospy.Uniform(0, 1))}
MAKERS = {
    "exact": lambda: sg.solve(sg.Diffusion(DISC, dirichlet={"boundary": NOISE}), outputs=TOTAL),
    "exact_floating": lambda: sg.solve(sg.Elasticity(SQUARE, np.eye(3), traction={"top": FIELD}, order=1)),
    "exact_jumps": lambda: sg.solve(
        sg.Diffusion(ROD, 1.0, sg.LevyNoise(1.0, 3.0, 0.5), {"left": 0.0}, {"right": JUMPS["right"]}),
        outputs=TOTAL,
    ),
    "exact_gamma": lambda: sg.solve(sg.Helmholtz(ROD, -1j, JUMPS["left"]), outputs=TOTAL),
    "complex": lambda: sg.solve(sg.Helmholtz(ROD, [2 - 1j, 1 - 1j], NOISE), outputs=TOTAL),
    "galerkin": lambda: sg.solve(flow(neumann={"top": FIELD}), sg.Galerkin(2, 2), TOTAL),
    "adaptive": lambda: sg.solve(flow(), sg.Galerkin(tolerance=0.05), TOTAL),
    "adaptive_stress": lambda: sg.solve(plate(random_modulus()), sg.Galerkin(tolerance=0.05)),
    "collocation": lambda: sg.solve(
        flow(conductivity=sg.AffineField(1.0, [0.2, 0.1], [chaospy.Beta(2, 3), chaospy.Triangle(0, 0.2, 1)])),
        sg.Collocation(2, 2),
        TOTAL,
    ),
    "galerkin_stress": lambda: sg.solve(
        plate(random_modulus(), displacement={"left": 0.0, "top": (None, 0.1)}), sg.Galerkin(1, 3)
    ),
    "monte_carlo": elastic_samples,
    "von_mises": lambda: elastic_samples().von_mises(),
    "gradient": lambda: solution("galerkin").gradient(),
    "multilevel": lambda: sg.solve(flow(mesh=ROD, order=1), sg.Multilevel(0.05), TOTAL),
    "closed_form": lambda: sg.analytic.LameDisc(1.0, 2.0, 1.0, sg.Polar((NOISE, FIELD))),
    "closed_form_gradient": lambda: sg.analytic.LaplaceHalfSpace(FIELD).gradient(),
    "ornstein_uhlenbeck": lambda: sg.analytic.OrnsteinUhlenbeck(0.8, JUMPS["left"]),
    "helmholtz_space": lambda: sg.analytic.HelmholtzSpace(3, 2 - 0.5j, NOISE),
}


@cache
def solution(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.AccuracyWarning)  # these meshes and expansions are tiny on purpose
        return MAKERS[name]()


def points(solution):
    return POINTS[:, : solution.space_dim]


def answers(solution):
    """Everything that it can say without drawing random numbers, as lists of real numbers."""
    p = points(solution)
    # The stored answers have 0 for the closed forms that have no cumulants.
    no_cumulants = not hasattr(solution, "mesh") and type(solution).cumulant is sg.Solution.cumulant
    questions = {
        "mean": lambda: solution.mean(p),
        "variance": lambda: solution.variance(p),
        "covariance": lambda: solution.covariance(p),
        "standard_error": lambda: solution.standard_error(p),
        "exceedance": lambda: solution.exceedance(p, 0.4).round(2),
        "gradient": lambda: solution.gradient().variance(p),
        "stress": lambda: solution.stress().variance(p),
        "sobol": lambda: solution.sobol(p).total,
        "cumulant": lambda: 0 if no_cumulants else solution.cumulant(p, 3),
    }
    for name, x in solution.outputs.items():
        questions[name] = lambda x=x: [x.mean, x.variance, x.standard_error]
    found = {}
    for name, question in questions.items():
        try:
            with warnings.catch_warnings(action="ignore", category=sg.AccuracyWarning):  # of so few samples
                found[name] = np.asarray(question(), complex).ravel().view(float).tolist()
        except sg.InputError:
            continue
    return found


def resumed(path, samples):
    return sg.solve(
        flow(mesh=ROD, conductivity=sg.LognormalField(sg.Modes([0.5]))),
        sg.MonteCarlo(samples, checkpoint=path),
        TOTAL,
    )


def truncated_square(path, samples):
    return sg.solve(flow(), sg.MonteCarlo(samples, modes=2, checkpoint=path), TOTAL)


def rough_square(path, samples):
    kappa = sg.LognormalField(sg.Exponential(0.5, 5.0))
    problem = flow(mesh=sg.box([0, 0], [1, 1], 40), conductivity=kappa, order=1)
    return sg.solve(problem, sg.MonteCarlo(samples, checkpoint=path, keep=0), TOTAL)


def stepped_square(path, samples):
    problem = flow(source=lambda p: 1.0 * (p[:, 0] < 0.43), order=1)
    return sg.solve(problem, sg.MonteCarlo(samples, checkpoint=path), TOTAL)


# Runs that format 1 sampled in another way. Their checkpoints hold 20 samples.
FORMER_RUNS = {
    "checkpoint_modes": truncated_square,
    "checkpoint_rough": rough_square,
    "checkpoint_step": stepped_square,
}


def corrected(path, tolerance):
    return sg.solve(flow(), sg.Galerkin(tolerance=tolerance, checkpoint=path, keep=0), TOTAL)


if __name__ == "__main__":
    folder = STORED / str(FORMAT_VERSION)
    folder.mkdir(exist_ok=True)
    for name in MAKERS:
        if not (folder / f"{name}.h5").exists():
            solution(name).save(folder / f"{name}.h5")
            (folder / f"{name}.json").write_text(json.dumps(answers(solution(name))) + "\n")
    if not (folder / "checkpoint.hdf5").exists():
        resumed(folder / "checkpoint.hdf5", 20)
        corrected(folder / "checkpoint_galerkin.hdf5", 0.003)
