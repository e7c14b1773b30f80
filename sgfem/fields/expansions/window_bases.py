"""Expansions W = Σ_j a_j(x)·y_j, with a_j(x) = ∫φ(y − x)·η_j(y) dy for a window φ and orthonormal η_j."""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from sgfem import checks
from sgfem.aliases import Array
from sgfem.chaos.families import polynomials
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import Directional, Kernel, on_lattice
from sgfem.fields.covariance.octaves import gauss
from sgfem.fields.covariance.window import GivenWindow, Window, window_of
from sgfem.fields.expansions.eigenpairs import Eigenpairs
from sgfem.fields.expansions.eigensolver import Domain, given_terms, leading_eigenpairs, total_variance
from sgfem.fields.expansions.splines import Splines
from sgfem.mesh.quadrature import Patches

_CELLS_PER_RADIAN = 3.1  # of the splines that hold the a_j, for the most oscillatory Hermite function


@dataclass(frozen=True, eq=False)
class _WindowKernel(Directional):
    """The window as a kernel, φ(p − q). It may be unbounded at 0."""

    window: Window

    def scales(self, dim: int) -> Array:
        return self.window.covariance.scales(dim)

    def at_lags(self, lags: Array) -> Array:
        points = lags.reshape(-1, self.window.dim)
        if isinstance(self.window, GivenWindow):  # the user's formula need not hold at a singular origin
            points = np.where(points.any(axis=1, keepdims=True), points, 1e-12 * self.window.reach)
        return self.window.values(points).reshape(lags.shape[:-1])


def window_expansion(kernel: Kernel, patches: Patches, modes: int) -> Eigenpairs:
    """Expand in the eigenfunctions η_j of φ(x − y) on the domain, so that a_j = μ_j·η_j for eigenvalues μ_j.

    They miss the noise outside the domain, so no number of them captures all the variance.
    """
    if not patches.whole_cells:
        raise InputError("the window basis needs a domain of cells: on a boundary use the default basis")
    operator = _WindowKernel(window_of(kernel, patches.geometry.dim))
    try:
        found = leading_eigenpairs(operator, patches, modes)
    except InputError as error:
        raise InputError(
            f"the window cannot serve as the kernel of the window basis, so use another basis: {error}"
        ) from error
    total = partial(total_variance, kernel, patches)
    return Eigenpairs(found.eigenvalues**2, found.dim, found.functions, total)


def hermite_expansion(
    kernel: Kernel, patches: Patches, modes: int, stretch: float | tuple[float, ...] | None
) -> Eigenpairs:
    """Expand in the η_j that are products of Hermite functions of (x − centre)/stretch, by total degree.

    The centre is that of the bounding box, and `stretch` is by default 0.15, 0.25 or 0.35 of its sides in
    one, two or three dimensions, where fewer and fewer degrees fit into a given number of modes.
    """
    dim = patches.geometry.dim
    if isinstance(stretch, tuple) and len(stretch) != dim:
        raise InputError(f"stretch has {len(stretch)} lengths, but the mesh has {dim} dimensions")
    window, domain = window_of(kernel, dim), Domain(patches)
    lower, extent = domain.lower, domain.extent
    stretches = (0.05 + 0.1 * dim) * extent if stretch is None else np.ones(dim) * stretch
    falling = range(int(dim * modes ** (1 / dim)) + 1, -1, -1)  # so that within a degree the first axis leads
    degrees = np.array(sorted(product(falling, repeat=dim), key=sum)[:modes])
    top = int(degrees.max())
    wavelengths = stretches / np.sqrt(2 * top + 3)  # per radian, of the most oscillatory function
    cells = np.ceil(_CELLS_PER_RADIAN * extent / wavelengths).astype(int) + 8
    splines = Splines(lower, extent / cells, cells)
    # A Hermite function has vanished 6 beyond its turning point √(2n + 1).
    reaches = extent / 2 + stretches * (np.sqrt(2 * top + 1) + 6)
    rules = [_window_rule(window, axis, reaches[axis], 4 * wavelengths[axis]) for axis in range(dim)]
    sizes = np.array([len(lags) for lags, _ in rules], dtype=float)
    numbers = 3 * sizes.prod() + 4 * (top + 1) * (cells * sizes).sum() + 2 * modes * (cells + 3.0).prod()
    cure = "Take fewer modes, a stretch nearer to the size of the domain, or the default basis."
    checks.require_memory(8 * numbers, f"the Hermite basis of {modes} modes", cure)

    # For each axis and degree, the matrix from the window's values to spline coefficients in x.
    recurrence = np.zeros(top + 1), np.sqrt(np.arange(top + 1) / 2)  # of the physicists' Hermite polynomials
    factors = []
    for axis, (lags, weights) in enumerate(rules):
        x = np.linspace(0, extent[axis], 2 * cells[axis] + 3)
        line = Splines(np.zeros(1), splines.spacing[[axis]], cells[[axis]])
        t = (x[:, None] - extent[axis] / 2 + lags) / stretches[axis]
        eta = polynomials(t, *recurrence, weight=np.pi**-0.25 * np.exp(-t * t / 2))
        fit = np.linalg.pinv(line.matrix(x[:, None]).toarray())
        factors.append(fit @ eta * weights / np.sqrt(stretches[axis]))

    # Contract the window with one factor along each axis. Modes of one first degree share the largest step.
    values = on_lattice(window.values, [lags for lags, _ in rules])
    coefficients = np.empty((splines.shape.prod(), modes))
    for first in np.unique(degrees[:, 0]):
        shared = np.tensordot(values, factors[0][first], (0, 1))
        for j in np.flatnonzero(degrees[:, 0] == first):
            table = shared
            for axis in range(1, dim):
                table = np.tensordot(table, factors[axis][degrees[j, axis]], (0, 1))
            coefficients[:, j] = table.ravel()
    return given_terms(partial(splines.evaluate, coefficients=coefficients), modes, patches, kernel)


def _window_rule(window: Window, axis: int, reach: float, panel: float) -> tuple[Array, Array]:
    """Return a rule on the lags along an axis, in panels no wider than `panel`.

    They are halved towards the peak of the window, which may be unbounded. The rules of all axes multiply,
    so more dimensions afford fewer panels: a user's window gets at least 257, 17 or 4 on each side.
    """
    if isinstance(window, GivenWindow):
        reach = min(reach, window.reach[axis])
        panel = min(panel, reach / (256 // window.dim**4 + 1))
    panel = min(panel, reach)
    finest = min(panel, window.covariance.scales(window.dim)[axis]) / 2 ** (24 // window.dim**2 + 2)
    graded = panel * 0.5 ** np.arange(np.ceil(np.log2(panel / finest)), 0, -1)
    lags, weights = gauss(np.r_[0, graded, np.linspace(panel, reach, int(np.ceil(reach / panel)))], 6)
    return np.r_[-lags, lags], np.r_[weights, weights]
