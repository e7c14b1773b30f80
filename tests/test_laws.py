"""The same problem, written down in another frame, has the same answer under every method."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm

import sgfem as sg

POINTS = np.array([[0.33, 0.27, 0.41], [0.71, 0.83, 0.62]])


@dataclass(frozen=True)
class Frame:
    """A way to write down a problem on the unit box. The default is the plain one."""

    length: float = 1.0
    modulus: float = 1.0
    size: float = 1.0  # of the unknown
    datum: float = 0.0
    angle: float = 0.0
    renumbered: bool = False
    split: bool = False


FRAMES = {
    "datum": Frame(datum=1e4),
    "small": Frame(length=1e-6, modulus=1e6, size=1e-6),
    "large": Frame(length=1e6, modulus=1e-6, size=1e6),
    "rotated": Frame(angle=0.7),
    "renumbered": Frame(renumbered=True),
    "split": Frame(split=True),
}


@dataclass(frozen=True)
class Box:
    """The unit box in a frame, with the inputs of a problem. `x` is always a position in the plain frame."""

    frame: Frame
    dim: int
    order: int
    cells: int

    @property
    def axes(self):
        spin = np.array([[0, -1, 0.5], [1, 0, -0.3], [-0.5, 0.3, 0]])
        return expm(self.frame.angle * spin[: self.dim, : self.dim])

    def placed(self, x):
        return self.frame.length * x @ self.axes.T

    def function(self, of_x):
        inverse = self.axes / self.frame.length
        return lambda p: of_x(p @ inverse)

    @property
    def mesh(self):
        plain, rng = sg.box([0] * self.dim, [1] * self.dim, self.cells), np.random.default_rng(1)
        nodes, cells = self.placed(plain.p.T), plain.t
        if self.frame.renumbered:
            new = rng.permutation(len(nodes))
            nodes, cells = nodes[np.argsort(new)], rng.permutation(new[cells], axis=1)
        return type(plain)(np.ascontiguousarray(nodes.T), np.ascontiguousarray(cells))

    def end(self, at):
        """The parts that make up the side x₁ = at."""
        halves = (-1, 1) if self.frame.split and self.dim > 1 else (0,)
        return [
            self.function(lambda x, s=s: (abs(x[:, 0] - at) < 1e-6) & (s * (x[:, -1] - 0.5) >= 0))
            for s in halves
        ]

    def on(self, at, value):
        return dict.fromkeys(self.end(at), value)

    def modes(self, size):
        return sg.Modes([0.4 * size, self.function(lambda x: 0.3 * size * np.cos(3 * x.sum(axis=1)))])

    def vector(self, size):
        return tuple(size * self.axes @ np.array([1.0, 0.3, -0.2])[: self.dim])


# Each problem comes with the unit of the flux through its held end, if it has one.


def flow(box, kappa):
    f = box.frame
    flux = f.modulus * f.size / f.length
    source = sg.GaussianField(box.modes(flux / f.length), mean=flux / f.length)
    problem = sg.Diffusion(box.mesh, kappa, source, box.on(0, f.datum), box.on(1, flux), order=box.order)
    return problem, flux * f.length ** (box.dim - 1)


def solid(box, material):
    f = box.frame
    stress = f.modulus * f.size / f.length
    held, pulled = box.on(0, box.vector(f.datum)), box.on(1, box.vector(stress))
    problem = sg.Elasticity(box.mesh, material, box.vector(stress / f.length), held, pulled, order=box.order)
    return problem, stress * f.length ** (box.dim - 1)


def plate(box):
    f = box.frame
    load = sg.GaussianField(box.modes(f.size / f.length**4), mean=f.size / f.length**4)
    ends = box.on(0, f.datum), box.on(0, f.size / f.length)
    return sg.Biharmonic(box.mesh, load, *ends, order=box.order), None


def waves(box):
    f = box.frame
    source = sg.GaussianField(box.modes(f.size / f.length**2))
    return sg.Helmholtz(box.mesh, (1 - 1j) / f.length, source, box.on(0, f.size), order=box.order), None


def smooth(box):
    return sg.LognormalField(box.modes(1.0), box.frame.modulus)


def rough(box):
    return sg.LognormalField(sg.Exponential(0.3, 1.5 * box.frame.length), box.frame.modulus)


def isotropic(young):
    return sg.Isotropic(young=young, poisson=0.3)


def layered(box):
    mean = box.frame.modulus * box.axes @ np.diag([3.0, 1.0, 2.0][: box.dim]) @ box.axes.T
    return sg.MatrixField((mean + mean.T) / 2, 0.3, np.inf)


PROBLEMS = {
    "recharge": lambda box: flow(box, box.frame.modulus),
    "flow": lambda box: flow(box, smooth(box)),
    "solid": lambda box: solid(box, isotropic(smooth(box))),
    "plate": plate,
    "waves": waves,
    "rough flow": lambda box: flow(box, rough(box)),
    "rough solid": lambda box: solid(box, isotropic(rough(box))),
    "matrix flow": lambda box: flow(box, layered(box)),
    "matrix solid": lambda box: solid(box, sg.MatrixField(isotropic(box.frame.modulus), 0.2, np.inf)),
}
METHODS = {
    "exact": sg.Exact(),
    "chaos": sg.Galerkin(2, 2),
    "tolerance": sg.Galerkin(tolerance=0.02),
    "collocation": sg.Collocation(2, 2),
    "sampling": sg.MonteCarlo(32),
    "multilevel": sg.Multilevel(0.1, relative=True),
}


@cache
def answers(name, dim, order, method, frame):
    """Means and deviations in the plain frame: of the field, of its gradient, and of the flux."""
    box = Box(frame, dim, order, cells={1: 6, 2: 4, 3: 2}[dim])
    (problem, force), p = PROBLEMS[name](box), box.placed(POINTS[:, :dim])
    is_vector = isinstance(problem, sg.Elasticity)
    components = range(dim) if is_vector else [None]
    outputs = {f"{c} {i}": sg.Flux(x, c) for c in components for i, x in enumerate(box.end(0)) if force}
    if method == "multilevel":  # its relative tolerance needs an output without a datum
        outputs = {"drop": lambda u: np.linalg.norm(u(p[1:]) - u(p[:1]))}
    u = sg.solve(problem, METHODS[method], outputs)
    mean = (u.mean(p) - box.vector(frame.datum)) @ box.axes if is_vector else u.mean(p) - frame.datum
    found = {
        "mean": mean / frame.size,
        "std": np.sqrt(u.variance(p).reshape(2, -1).sum(axis=1)) / frame.size,
    }
    if method == "multilevel":  # it clips the variance of each component at 0, which depends on the axes
        return found
    slopes = u.gradient().variance(p).reshape(2, -1).sum(axis=1)
    found["gradient"] = np.sqrt(slopes) * frame.length / frame.size
    if force:
        flux = np.reshape([x.mean for x in u.outputs.values()], (len(components), -1)).sum(axis=1) / force
        found["flux"] = flux @ box.axes if is_vector else flux
    return found


def assert_same(case, frame, tolerance):
    found, expected = answers(*case, FRAMES[frame]), answers(*case, Frame())
    for key, value in expected.items():
        np.testing.assert_allclose(found[key], value, 0, tolerance * np.abs(value).max(), err_msg=key)


def applies(name, dim, frame):
    """A rod has no rotation and no halves of an end, and waves have no datum."""
    return not ((dim == 1 and frame in ("rotated", "split")) or (name, frame) == ("waves", "datum"))


def cases(shapes, methods, quick):
    """Every shape under every method in every frame. Those that `quick` does not name are slow."""
    return [
        pytest.param(
            (*shape, method),
            frame,
            id="-".join(map(str, (*shape, method, frame))),
            marks=() if (*shape, method) in quick else pytest.mark.slow,
        )
        for shape in shapes
        for method in methods
        for frame in FRAMES
        if applies(*shape[:2], frame)
    ]


QUICK = {
    ("recharge", 3, 2, "exact"),
    ("plate", 2, 2, "exact"),
    ("waves", 2, 1, "exact"),
    ("waves", 1, 2, "tolerance"),
    ("waves", 1, 2, "chaos"),
    ("flow", 1, 2, "multilevel"),
    ("flow", 2, 1, "collocation"),
    ("flow", 2, 2, "tolerance"),
    ("solid", 2, 2, "chaos"),
    ("solid", 3, 1, "sampling"),
    ("rough flow", 2, 1, "tolerance"),
    ("matrix solid", 2, 1, "tolerance"),
}
DATA = [("recharge", 3, 2), ("plate", 2, 2), ("waves", 1, 2), ("waves", 2, 1)]
COEFFICIENTS = [
    ("flow", 1, 2),
    ("flow", 2, 1),
    ("flow", 2, 2),
    ("flow", 3, 1),
    ("solid", 2, 2),
    ("solid", 3, 1),
]
FIELDS = [
    ("rough flow", 1, 2),
    ("rough flow", 2, 1),
    ("rough solid", 2, 2),
    ("matrix flow", 3, 1),
    ("matrix solid", 2, 1),
]
FIXED = ["chaos", "collocation", "sampling"]


@pytest.mark.parametrize(
    ("case", "frame"),
    cases(DATA, ["exact", *FIXED], QUICK)
    + cases(COEFFICIENTS, FIXED, QUICK)
    + cases(COEFFICIENTS[:3], ["multilevel"], QUICK),
)
def test_listed_modes_give_the_same_samples_and_so_the_same_numbers(case, frame):
    assert_same(case, frame, 1e-7)


@pytest.mark.parametrize(("case", "frame"), cases(DATA + COEFFICIENTS + FIELDS, ["tolerance"], QUICK))
def test_runs_to_a_tolerance_agree_within_it(case, frame):
    """Their samples may differ. Two runs of 0.75 tolerances each differ by 3 tolerances once in 200."""
    assert_same(case, frame, 3 * METHODS["tolerance"].tolerance)
