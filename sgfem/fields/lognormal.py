"""Lognormal coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import toeplitz
from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Array, Function, Varying
from sgfem.chunks import chunks
from sgfem.errors import InputError
from sgfem.fields.covariance.factors import require_covariance
from sgfem.fields.covariance.formulas import per_axis
from sgfem.fields.covariance.kernels import Covariance, Kernel, Stationary, as_kernel
from sgfem.fields.covariance.lognormal_kernels import Converted, StationaryConverted, to_field, to_log
from sgfem.fields.covariance.window import GivenWindow, Window, dimension, window_of
from sgfem.fields.expansions.eigenpairs import Eigenpairs
from sgfem.fields.expansions.karhunen_loeve import delivered, whole_mesh
from sgfem.fields.expansions.lognormal_chaos import LognormalChaos, triple_product
from sgfem.fields.expansions.window_bases import hermite_expansion, window_expansion
from sgfem.fields.inputs import generator, in_region, varying
from sgfem.fields.marginals import LognormalMarginal
from sgfem.fields.measurements import given, latent_of
from sgfem.fields.random_field import RandomField
from sgfem.fields.sampling.samplers import draw
from sgfem.mesh.quadrature import Patches

BASES = ("karhunen_loeve", "hermite", "window")
_LARGEST_VARIANCE = 700  # of W; the exponential of more overflows

Scale = Varying | ArrayLike | Mapping[Any, ArrayLike]


@dataclass(frozen=True, eq=False)
class LognormalField(RandomField):
    """The positive field κ = floor + scale·exp(W) with a centred Gaussian W, as a coefficient or as data.

    `from_moments` makes the field from the mean and covariance of κ itself.

    Parameters
    ----------
    covariance
        The covariance of W, not of κ: a kernel such as `Matern`, a GSTools model, or a function kernel(p, q).
        A `Krige` or `CondSRF` of GSTools gives W its kriged mean and covariance. It holds logarithms, or
        values with the normalizer `LogNormal`.
    scale
        The median of κ − floor: a positive number, a function of position, or a dict of those by region.
        A positive definite matrix, or a dict of those, makes κ that tensor times exp(W), without a floor.
    floor
        A lower bound of κ that is not negative, given in the same ways.
    basis : "karhunen_loeve", "hermite" or "window"
        The variables of a chaos with a given number of modes: the eigenfunctions of the covariance, which
        capture the most variance; Hermite functions; or the eigenfunctions of the window.
    stretch
        The width of the Hermite functions, as one length or one for each axis.

    Examples
    --------
    >>> import sgfem as sg
    >>> kappa = sg.LognormalField(sg.Exponential(variance=0.5, length=10.0), scale=2.0)
    >>> kappa.mean([[0.0, 0.0]]).round(3)
    array([2.568])
    """

    covariance: Covariance
    scale: Scale = 1.0
    floor: Varying = 0.0
    basis: str = "karhunen_loeve"
    stretch: float | tuple[float, ...] | None = None

    triple_product = staticmethod(triple_product)

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariance", latent_of(self.covariance, logarithm=True))
        object.__setattr__(self, "scale", varying("scale", self.scale, _number_or_tensor))
        object.__setattr__(self, "floor", varying("floor", self.floor, checks.non_negative))
        by_region = self.scale.values() if isinstance(self.scale, dict) else [self.scale]
        shapes = {np.shape(x) if isinstance(x, np.ndarray) else () for x in by_region}
        if len(shapes) > 1:
            raise InputError("scale must be a matrix of one size in every region, or in none")
        object.__setattr__(self, "matrix_valued", any(shapes))
        if self.matrix_valued and self.floor != 0:
            raise InputError(
                "with a matrix as scale the field is that matrix times exp(W): leave out `floor`"
            )
        if self.latent.channels > 1:
            raise InputError("a LognormalField is scalar, but its covariance has several components")
        checks.one_of("basis", self.basis, BASES)
        if self.basis != "karhunen_loeve" and not isinstance(self.latent, Stationary):
            raise InputError(f"the {self.basis} basis needs a stationary kernel: use the default basis")
        if self.stretch is not None:
            if self.basis != "hermite":
                raise InputError('stretch is the width of Hermite functions: it needs basis="hermite"')
            object.__setattr__(self, "stretch", per_axis("stretch", self.stretch))

    @classmethod
    def from_moments(
        cls,
        mean: float | Function,
        covariance: Covariance,
        floor: float | Function = 0.0,
        basis: str = "karhunen_loeve",
        stretch: float | tuple[float, ...] | None = None,
    ) -> "LognormalField":
        """The field that itself has a given mean and covariance.

        W gets the covariance log(1 + covariance/(mean − floor)²). Where that is not positive semi-definite,
        as for a squared exponential, no such field exists and the call is refused.

        An exponential covariance is admissible on a line at any variance. In 2D the variance may be about
        9,500 times (mean − floor)², and in 3D about 890 times.

        Parameters
        ----------
        mean
            E[κ], as a number or a function of position. It must exceed the floor.
        covariance
            The covariance of κ.
        floor, basis, stretch
            As for the class, but not by region.
        """
        kernel = as_kernel(covariance)
        if kernel.measurements:
            raise InputError("from_moments takes the covariance before measurements: condition its result")
        varying("mean", mean, checks.positive), varying("floor", floor, checks.non_negative)
        if isinstance(mean, dict) or isinstance(floor, dict):
            raise InputError(
                "moments by region would make the covariance of W jump between regions. Give the equation a "
                "dict with a field for each region, or give LognormalField a scale by region."
            )
        excess = partial(_excess_of, mean, floor)
        if not (callable(mean) or callable(floor)):
            excess(np.zeros((1, 1)))  # refuses a mean below the floor at once
        if callable(mean) or callable(floor) or not isinstance(kernel, Stationary):
            general = Converted(kernel, to_log, excess)
            return cls(general, general.scale, floor, basis, stretch)
        g = StationaryConverted(kernel, to_log, mean - floor)
        # What fails on a line fails in every dimension. The rest shows when the field meets its points.
        values = g.profile(0.2 * np.arange(200))
        try:
            require_covariance(toeplitz(values))
        except InputError:
            raise InputError(
                f"no lognormal field has the mean {mean:g} and the covariance {covariance}: "
                "log(1 + covariance/(mean − floor)²) is not positive semi-definite. Take a rougher kernel "
                "such as Exponential, or give the covariance of W to LognormalField itself."
            ) from None
        return cls(g, (mean - floor) * np.exp(-values[0] / 2), floor, basis, stretch)

    @classmethod
    def from_window(
        cls,
        window: Function,
        dim: int | None = None,
        scale: Varying = 1.0,
        floor: Varying = 0.0,
        basis: str = "karhunen_loeve",
        stretch: float | tuple[float, ...] | None = None,
    ) -> "LognormalField":
        """The field whose W(x) is white noise integrated against window(· − x).

        Parameters
        ----------
        window
            A square-integrable function from points (n, dim) to values (n,), centred on the origin, or
            what `field.window(dim)` gave. Its autocorrelation is the covariance of W.
        dim
            The dimension of space, which a plain function needs.
        scale, floor, basis, stretch
            As for the class.
        """
        if not isinstance(window, Window):
            if not callable(window) or isinstance(window, Kernel) or dim is None:
                raise InputError("from_window needs a function of position and `dim`, the dimension of space")
            window = GivenWindow(dimension(dim), window)
        elif dim not in (None, window.dim):
            raise InputError(f"this window was made for dim={window.dim}, not {dim}")
        return cls(window.covariance, scale, floor, basis, stretch)

    def conditioned(self, points: ArrayLike, values: ArrayLike, noise: ArrayLike = 0.0) -> Self:
        """Return the field given measured values of it. W gets the mean and covariance of simple kriging.

        The variances are exact while points × measurements² is below 5e10, and right to about 0.1 % beyond.
        `karhunen_loeve`, `chaos` and `Exact` are slow for thousands of measurements.
        Conditioning again adds measurements.

        Parameters
        ----------
        points : (m, dim) array
            Where the field was measured. They need not lie in the mesh. Up to 5,000 take seconds.
        values : (m,) array
            The values of κ itself, above the floor. With a matrix as scale, those of its factor exp(W).
        noise : float or (m,) array
            The variance of the error of log(value − floor). With 0 every realisation has the measured value.

        Warns
        -----
        AccuracyWarning
            If a measurement is far from what the kernel and the other measurements allow.

        Examples
        --------
        >>> import sgfem as sg
        >>> kappa = sg.LognormalField(sg.Exponential(0.5, 10.0), scale=2.0).conditioned([[0.0, 0.0]], [3.0])
        >>> kappa.mean([[0.0, 0.0], [5.0, 0.0]]).round(3), kappa.std([[0.0, 0.0]])
        (array([3.   , 2.995]), array([0.]))
        """
        if self.basis != "karhunen_loeve":
            raise InputError(f"the {self.basis} basis takes no measurements: use the default basis")
        return replace(self, covariance=given(self, points, values, noise))

    @property
    def latent(self) -> Kernel:
        return as_kernel(self.covariance)

    def marginal(self, points: Array, size: int) -> LognormalMarginal:
        scale = in_region("scale", 1.0 if self.matrix_valued else self.scale, points)
        floor, variance = in_region("floor", self.floor, points), self.latent.diagonal(points)
        if (scale <= 0).any():
            raise InputError(f"scale must be positive, but is {scale.min():g} at {points[scale.argmin()]}")
        if (floor < 0).any():
            where = points[floor.argmin()]
            raise InputError(f"floor must not be negative, but is {floor.min():g} at {where}")
        if ((variance < 0) | (variance > _LARGEST_VARIANCE)).any():
            raise InputError(
                f"the variance of W must lie between 0 and {_LARGEST_VARIANCE}, but runs from "
                f"{variance.min():g} to {variance.max():g}. If the covariance is that of the field itself, "
                "use from_moments."
            )
        mean = self.latent.mean(points)
        if (np.abs(mean) > _LARGEST_VARIANCE / 2).any():
            worst = np.abs(mean).argmax()
            raise InputError(
                f"the kriged logarithm reaches {mean[worst]:.3g} at {points[worst].tolist()}: give the "
                "measurements `noise`, or take a rougher kernel. A Krige of GSTools must hold logarithms"
            )
        return LognormalMarginal(floor, scale * np.exp(mean + variance / 2))

    def _times_tensor(self, factors: Array) -> Array:
        """The values of the field for those of its scalar factor, with two more axes if it is a tensor."""
        if not self.matrix_valued:
            return factors
        if isinstance(self.scale, dict):
            raise InputError(
                "scale is given by region, so it has values only on a mesh: use it in an equation"
            )
        return np.multiply.outer(factors, np.asarray(self.scale))

    def _require_scalar(self, question: str) -> None:
        if self.matrix_valued:
            raise InputError(
                f"{question} is that of a scalar field: ask the field without its matrix as scale"
            )

    @property
    def fluctuation(self) -> Kernel:
        if isinstance(self.latent, Stationary):
            return StationaryConverted(self.latent, to_field, 1.0)
        return Converted(self.latent, to_field, lambda points: np.ones(len(points)))

    def coefficient_mean(self, name: str, points: Array, plane: str) -> Array:
        return self._times_tensor(self.mean_at(points))

    @property
    def k1(self) -> Scale:
        """The scale, which is k₁ in κ = floor + k₁·exp(k₂·Z) with Z of variance 1."""
        return self.scale

    @property
    def k2(self) -> float:
        """The standard deviation of a stationary W, which is k₂ in κ = floor + k₁·exp(k₂·Z)."""
        if not isinstance(self.latent, Stationary):
            raise InputError("k2 is a number only for a stationary field: use covariance(p, p) at a point")
        return float(np.sqrt(self.latent.profile(np.zeros(1))[0]))

    @property
    def kernel(self) -> Kernel:
        """The covariance of κ itself, as a function kernel(p, q)."""
        self._require_scalar("the kernel")
        if isinstance(self.latent, Stationary) and isinstance(self.scale, float):
            return StationaryConverted(self.latent, to_field, self.scale * np.exp(self.k2**2 / 2))
        return Converted(self.latent, to_field, lambda points: self.marginal(points, 1).gain)

    def mean(self, points: ArrayLike) -> Array:
        """E[κ] = floor + scale·exp(E W + Var W/2) at points (n, dim), as (n,), or (n, s, s) for a tensor."""
        return self._times_tensor(self.mean_at(self.latent.as_points(points)))

    def std(self, points: ArrayLike) -> Array:
        """The standard deviation of κ at points (n, dim), as (n,), or (n, s, s) for a tensor."""
        return np.abs(self._times_tensor(np.sqrt(self.variance_at(self.latent.as_points(points)))))

    def sample(self, points: ArrayLike, n: int = 1, seed: int | None = None) -> Array:
        """Draw n realisations of the untruncated field at points (m, dim), as (n, m), or (n, m, s, s).

        The same `seed` gives the same realisations, and None gives new ones.
        """
        at, n, rng = self.latent.as_points(points), checks.count("n", n), generator(seed)
        marginal, samples = self.marginal(at, 1), draw(self.root(at), n, rng)
        variance = self.latent.diagonal(at)
        for rows in chunks(n, len(at)):
            samples[rows] = marginal.values(samples[rows].T[:, None], variance)[:, 0].T
        return self._times_tensor(samples)

    def window(self, dim: int) -> Window:
        """The function φ whose autocorrelation in `dim` dimensions is the covariance of W.

        Call the result on points (n, dim). A covariance that is not admissible there is an InputError.
        """
        return window_of(self.latent, dimension(dim))

    def expansion(self, patches: Patches, modes: int) -> Eigenpairs:
        """Up to `modes` terms of W on the cells or facets, in the chosen basis."""
        if self.basis == "hermite":
            return hermite_expansion(self.latent, patches, checks.count("modes", modes), self.stretch)
        if self.basis == "window":
            return window_expansion(self.latent, patches, checks.count("modes", modes))
        return super().expansion(patches, modes)

    def chaos(self, mesh: Mesh, modes: int) -> LognormalChaos:
        """The Hermite expansion of κ on the mesh, in `modes` variables of the chosen basis.

        The result gives the coefficients κ_γ and the Galerkin entries E[κ·H_α·H_β] at any points, for those
        who assemble a system themselves. The modes that are dropped are averaged over.
        """
        self._require_scalar("the chaos")
        leading = delivered(self.expansion(whole_mesh(mesh), modes), modes)
        at = partial(self.marginal, size=1)
        return LognormalChaos(leading, lambda x: at(x).offset, lambda x: at(x).gain, self.latent)


def _number_or_tensor(name: str, value: object) -> float | Array:
    """Check a scale, which is a positive number or a positive definite matrix."""
    if isinstance(value, list | tuple) or np.ndim(value):  # type: ignore[arg-type]
        return checks.positive_definite(name, checks.finite(name, value))
    return checks.positive(name, value)


def _excess_of(mean: float | Function, floor: float | Function, points: Array) -> Array:
    """The difference mean − floor, which must be positive."""
    excess = checks.values_at("mean", mean, points) - checks.values_at("floor", floor, points)
    if (excess <= 0).any():
        raise InputError(f"the mean must exceed the floor, but mean − floor falls to {excess.min():g}")
    return excess
