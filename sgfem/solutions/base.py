"""The results that users hold, whichever method made them: a solution, and the statistics of an output."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from importlib import import_module
from math import prod
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from sgfem import checks
from sgfem.aliases import Array, FilePath
from sgfem.errors import InputError, warn
from sgfem.fields.expansions.eigenpairs import Eigenpairs
from sgfem.fields.inputs import generator
from sgfem.solutions.distributions import above_rounding, normal_exceedance, normal_quantile, probabilities
from sgfem.solutions.realisations import Realisations, warn_of_tails

if TYPE_CHECKING:  # these are slow to load, and closed forms need none of them
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from skfem import Mesh

    from sgfem.chaos.basis import ChaospyExpansion, SobolIndices


def _io(module: str) -> ModuleType:
    """Load a module of `sgfem.io` by name.

    That layer is built on this one, so this one cannot import it. Users still expect `save`, `write` and
    `plot` on a result, and this is the one place where they reach upwards.
    """
    return import_module(f"sgfem.io.{module}")


class Solution(ABC):
    """The statistics of a random field u: what `solve` and `load` return, and what a closed form is.

    Points are arrays (n, dim). A lone point counts as n = 1, and in 1D a flat array is n points.
    A field whose values have the shape S, its `value_shape`, answers (n, *S).
    A question that a solution cannot answer raises an `InputError` that names the method that can.

    Attributes
    ----------
    outputs : dict of str to OutputStatistics
        The scalar outputs that `solve` was asked for, by name.
    info : dict
        How it was computed: `method`, `unknowns`, `order`, `seconds`, and where they apply `terms`,
        `iterations`, `samples`, `captured` and `error_estimate`.
    parts : Solution
        Only a complex solution on a mesh has it: the real solution with the components (real, imaginary).

    Examples
    --------
    Solve −u″ = f on (0, 1) with both ends at 0, where f is white noise.

    >>> import sgfem as sg
    >>> rod = sg.Diffusion(sg.box(0, 1, 16), source=sg.WhiteNoise(), dirichlet={"left": 0, "right": 0})
    >>> u = sg.solve(rod, outputs={"total": sg.Integral()})
    >>> u.std([0.25, 0.5]).round(3)
    array([0.108, 0.144])
    >>> u.quantile(0.5, 0.95).round(3)
    array([0.237])
    >>> u.sample([0.25, 0.5], n=10, seed=0).shape
    (10, 2)
    >>> round(u.outputs["total"].std, 3)
    0.091
    """

    outputs: dict[str, "OutputStatistics"]
    info: dict[str, Any]
    parts: "Solution"

    @property
    @abstractmethod
    def space_dim(self) -> int:
        """The number of coordinates of a point."""

    @property
    @abstractmethod
    def value_shape(self) -> tuple[int, ...]:
        """The shape S of one value: () for a scalar, (c,) for a vector, and in a gradient one more axis."""

    @property
    def mesh(self) -> "Mesh":
        """The scikit-fem mesh. A closed form has none: there `hasattr(solution, "mesh")` is false."""
        raise AttributeError(f"{type(self).__name__!r} object has no attribute 'mesh'")

    def mean(self, p: ArrayLike) -> Array:
        """The expected value E u.

        Parameters
        ----------
        p : (n, dim) array_like
            The points.

        Returns
        -------
        (n, *S) array
        """
        return self._shaped(self._mean(self._points(p)))

    def variance(self, p: ArrayLike) -> Array:
        """The variance E|u − E u|² of each component.

        A point where white noise makes it infinite is refused.

        Parameters
        ----------
        p : (n, dim) array_like
            The points.

        Returns
        -------
        (n, *S) array
        """
        return self._shaped(self._variance(self._points(p)))

    def std(self, p: ArrayLike) -> Array:
        """The standard deviation of each component: the square root of `variance`.

        Parameters
        ----------
        p : (n, dim) array_like
            The points.

        Returns
        -------
        (n, *S) array
        """
        return np.sqrt(self.variance(p))

    def covariance(self, p: ArrayLike, q: ArrayLike | None = None) -> Array:
        """The centred E[u(p)·conj(u(q))ᵀ] for all pairs of points, in Cartesian components.

        Parameters
        ----------
        p : (n, dim) array_like
            The first points.
        q : (m, dim) array_like, optional
            The second points; by default `p` again.

        Returns
        -------
        (n, m, *S, *S) array

        Examples
        --------
        >>> import sgfem as sg
        >>> u = sg.analytic.LaplaceDisc(radius=1.0, data=sg.WhiteNoise())
        >>> u.covariance([0.3, 0.1], [0.0, 0.5]).round(4)
        array([[0.1678]])
        """
        first = self._points(p)
        values = self._covariance(first, first if q is None else self._points(q))
        return values.reshape(*values.shape[:2], *self.value_shape, *self.value_shape)

    def cross_covariance(self, other: "Solution", p: ArrayLike, q: ArrayLike | None = None) -> Array:
        """The centred E[u(p)·conj(v(q))ᵀ] between this solution u and another, v.

        An input object that both use is one field, and all other inputs are independent. A solution and the
        fields that derive from it can always be paired. So can closed forms for boundary data on one domain.

        Two solves that share an input must be in memory and on one mesh. Unless both are `Exact`, they also
        need the same random inputs in the same places, and the same kind of method with the same `modes` and
        `seed`. Their other data may differ.

        Parameters
        ----------
        other : Solution
            A solution on the same domain, or its gradient, flux, strain or stress.
        p : (n, dim) array_like
            The points of u.
        q : (m, dim) array_like, optional
            The points of v; by default `p` again.

        Returns
        -------
        (n, m, *self.value_shape, *other.value_shape) array

        Examples
        --------
        >>> import sgfem as sg
        >>> rod, rain = sg.box(0, 1, 16), sg.WhiteNoise()
        >>> u, v = (sg.solve(sg.Diffusion(rod, 1.0, rain, {end: 0.0})) for end in ("left", "right"))
        >>> u.cross_covariance(v, 0.5).round(3)
        array([[0.125]])
        """
        if not isinstance(other, Solution):
            raise InputError(f"a cross-covariance needs another solution, not {other!r:.80}")
        first = self._points(p)
        values = self._cross_covariance(other, first, other._points(first if q is None else q))
        return values.reshape(*values.shape[:2], *self.value_shape, *other.value_shape)

    def correlation(self, p: ArrayLike, q: ArrayLike | None = None) -> Array:
        """The `covariance` divided by the two standard deviations; NaN where one of them is only rounding.

        Parameters
        ----------
        p : (n, dim) array_like
            The first points.
        q : (m, dim) array_like, optional
            The second points; by default `p` again.

        Returns
        -------
        (n, m, *S, *S) array
        """
        first = self._points(p)
        second = first if q is None else self._points(q)
        covariance = self.covariance(first, q)
        variances = (above_rounding(self._variance(x), self._mean(x)) for x in (first, second))
        scale = np.sqrt(np.einsum("na,mb->nmab", *variances))
        scale = scale.reshape(covariance.shape)
        return np.divide(covariance, scale, out=np.full_like(covariance, np.nan), where=scale > 0)

    def sample(self, p: ArrayLike, n: int = 1, seed: int | None = None) -> Array:
        """Draw realisations of the field.

        A sampled solution picks among the realisations that it kept, without repeating one.

        Parameters
        ----------
        p : (points, dim) array_like
            The points.
        n : int
            The number of realisations.
        seed : int, optional
            It fixes the result. Without it each call gives other realisations.

        Returns
        -------
        (n, points, *S) array
        """
        at, n = self._points(p), checks.count("n", n)
        size = 16 * n * len(at) * prod(self.value_shape)
        checks.require_memory(size, f"{n:,} samples", "Draw them in batches.")
        return self._shaped(self._sample(at, n, generator(seed)))

    def quantile(self, p: ArrayLike, q: ArrayLike) -> Array:
        """The value that each component stays below with probability q.

        It is exact for a Gaussian field, and otherwise read from realisations. `Multilevel` has none.

        Parameters
        ----------
        p : (n, dim) array_like
            The points.
        q : float or (k,) array_like
            Probabilities strictly between 0 and 1.

        Returns
        -------
        (n, *S) array, or (k, n, *S) for a list of q
        """
        return self._shaped(self._quantile(self._points(p), probabilities(q)))

    def exceedance(self, p: ArrayLike, level: ArrayLike) -> Array:
        """The probability P(u > level) for each component.

        Parameters
        ----------
        p : (n, dim) array_like
            The points.
        level : float or array_like
            One level, or levels that broadcast to (n, *S).

        Returns
        -------
        (n, *S) array
        """
        at, levels = self._points(p), checks.finite("level", level)
        shape = (len(at), *self.value_shape)
        try:
            levels = np.broadcast_to(levels, shape)
        except ValueError:
            raise InputError(f"level must be a number or fit the shape {shape}, not {levels.shape}") from None
        return self._shaped(self._exceedance(at, self._flat(levels)))

    def gradient(self) -> "Solution":
        """The gradient of the equation's unknown.

        Returns
        -------
        Solution
            Its values have the shape (*S, dim): the last axis is the direction.
        """
        raise self._refusal("gradient", "only the unknown of an equation has one")

    def flux(self) -> "Solution":
        """The Darcy flux or heat flux −κ∇u of a solution of `Diffusion`, with the scatter of a random κ.

        If κ is random, the first call solves the problem again with the same method, unless `solve` had
        `flux=True`. A saved solution has its flux if that was found before it was saved.

        Returns
        -------
        Solution
            Its values have the shape (dim,). It jumps between cells. For the flow through a line or
            surface, the output `Flux` is far more accurate.
        """
        raise self._refusal(
            "flux", "only the solution of Diffusion has one, unless it is from a file of format 1"
        )

    def strain(self) -> "Solution":
        """The strain of a displacement, with engineering shears.

        Returns
        -------
        Solution
            Its components are (11, 22, 33, 12, 23, 31), or in 2D (11, 22, 12).
        """
        raise self._refusal("strain", "only a displacement, the solution of Elasticity, has one")

    def stress(self) -> "Solution":
        """The stress of a displacement. Where the material is random, its scatter is included.

        Returns
        -------
        Solution
            Its components are (11, 22, 33, 12, 23, 31), or in 2D (11, 22, 12).
        """
        raise self._refusal("stress", "only a displacement, the solution of Elasticity, has one")

    def strain_energy(self, p: ArrayLike) -> Array:
        """The mean energy density ½·E[σ·ε] of a displacement, which includes the energy of the mean strain.

        Parameters
        ----------
        p : (n, dim) array_like
            The points.

        Returns
        -------
        (n,) array
        """
        raise self._refusal("strain energy", "only a displacement, the solution of Elasticity, has one")

    def von_mises(self) -> "Solution":
        """The von Mises stress √(3/2·s:s) of a displacement or stress on a mesh; s is the stress deviator.

        In plane strain σ33 is included. All its statistics come from realisations of the stress.

        Returns
        -------
        Solution
            A scalar field.
        """
        raise self._refusal("von Mises stress", "only the solution of Elasticity on a mesh has one")

    def karhunen_loeve(self, modes: int) -> Eigenpairs:
        """The leading eigenpairs of the covariance of the equation's unknown. `Multilevel` has none.

        Parameters
        ----------
        modes : int
            The number of eigenpairs.

        Returns
        -------
        Eigenpairs
            It has the falling `eigenvalues` (modes,), the `eigenfunctions(p)` (n, modes, *S), which are
            orthonormal over the domain, and `captured`, the share of the variance that they carry.
        """
        raise self._refusal("Karhunen-Loève modes", "solve with Exact, Galerkin or MonteCarlo")

    def cumulant(self, p: ArrayLike, order: int) -> Array:
        """The exact cumulant of each component, for `Exact` and the closed forms with Lévy forcing.

        Parameters
        ----------
        p : (n, dim) array_like
            The points.
        order : int
            1 gives the mean and 2 the variance. Higher orders need Gaussian or Lévy data.

        Returns
        -------
        (n, *S) array
        """
        raise self._refusal("exact cumulants", "solve with Exact, or estimate them from `sample`")

    def characteristic_function(self, p: ArrayLike, u: ArrayLike) -> Array:
        """The exact E exp(i·u·X) of each component X, for `Exact` and the closed forms with Lévy forcing.

        Parameters
        ----------
        p : (n, dim) array_like
            The points.
        u : float or array_like
            The arguments, in any shape.

        Returns
        -------
        (*u.shape, n, *S) complex array
        """
        raise self._refusal("exact characteristic function", "solve with Exact, or estimate it from `sample`")

    def sobol(self, p: ArrayLike) -> "SobolIndices":
        """The shares of the variance that are due to each random variable, for `Galerkin` and `Collocation`.

        Parameters
        ----------
        p : (n, dim) array_like
            The points.

        Returns
        -------
        SobolIndices
            It has `first` and `total`, each (n, *S, variables), and the variables' `names`.
            `unexplained` is the share that a run to a tolerance leaves to its samples.
            A value without variance has NaN, and so has one that varies by rounding only.

        Examples
        --------
        >>> import sgfem as sg
        >>> kappa = sg.LognormalField(sg.Modes([0.4, 0.2]))
        >>> rod = sg.Diffusion(sg.box(0, 1, 4), kappa, source=1.0, dirichlet={"left": 0.0})
        >>> sg.solve(rod, sg.Galerkin(modes=2, degree=4)).sobol(1.0).first.round(2)
        array([[0.78, 0.18]])
        """
        raise self._refusal("Sobol indices", "solve with Galerkin or Collocation")

    def to_chaospy(self, p: ArrayLike) -> "ChaospyExpansion":
        """Export the chaos expansion of `Galerkin` or `Collocation` to chaospy.

        Parameters
        ----------
        p : (n, dim) array_like
            The points.

        Returns
        -------
        polynomial : (n, *S) numpoly.ndpoly
            The values, as polynomials in variables of mean 0 and variance 1.
        distribution : chaospy.J
            The joint distribution of those variables.
        """
        raise self._refusal("chaos expansion", "solve with Galerkin or Collocation")

    def standard_error(self, p: ArrayLike, *, of: str = "mean") -> Array:
        """The sampling error of `mean` or of `std`, as a standard deviation, for a method that samples.

        It leaves out the error of the mesh.

        Parameters
        ----------
        p : (n, dim) array_like
            The points.
        of : {"mean", "std"}
            The statistic. `Multilevel` has the first only.

        Returns
        -------
        (n, *S) array
        """
        return self._shaped(self._standard_error(self._points(p), checks.one_of("of", of, ("mean", "std"))))

    def save(self, path: FilePath) -> None:
        """Store the solution as HDF5, for `sgfem.load`.

        A file holds no code, so a closed form whose data are a Python function cannot be saved.

        Parameters
        ----------
        path : str or path
            The file. An earlier one is replaced, and stays whole if this fails.
        """
        _io("hdf5").save(self, path)

    def write(self, path: FilePath, *, level: ArrayLike = (), q: ArrayLike = ()) -> None:
        """Write the mesh with the fields `mean` and `std` at its vertices, for ParaView.

        A displacement adds those of the `stress` and of the `von_mises` stress, as `stress_mean` and so on.
        Diffusion adds those of the `flux`, unless they would take another solve. These are recovered at the
        nodes within each material, so a vertex between two materials is written twice.
        The real and the imaginary part of a complex solution are components 0 and 1.

        Parameters
        ----------
        path : str or path
            The file, which ends in .vtu or .vtk.
        level : float or list of float, optional
            Each adds the probability of exceeding it, as `exceedance_LEVEL`. `exceedance_LEVEL_uncertain`
            is 1 where that is too near to 0 or 1 for the realisations at hand.
        q : float or list of float, optional
            Each adds a quantile, as `quantile_Q`. In a solid both are of the von Mises stress.
        """
        _io("paraview").write(self._on_mesh("mesh to write"), path, level, q)

    def plot(
        self,
        statistic: str | None = None,
        *,
        component: int | None = None,
        q: float | None = None,
        level: float | None = None,
        seed: int = 0,
        variable: int = 0,
        cut: bool | None = None,
        title: str | None = None,
        unit: str | None = None,
        limits: tuple[float, float] | None = None,
        view: tuple[float, float] | None = None,
        deformed: bool | float = False,
        probes: Mapping[str, ArrayLike] | None = None,
        path: FilePath | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a statistic on the mesh, with its wells or point loads.

        Gradients, fluxes and stresses are recovered at the nodes: each is the mean over the cells of one
        material round a vertex. The peak of a stress is marked, and stated below the figure.

        Parameters
        ----------
        statistic : {"mean", "std", "variance", "sample", "quantile", "exceedance", "sobol"}, optional
            By default the mean beside the standard deviation, or with `ax` the mean alone.
        component : int, optional
            The index into the flattened value. Without it the norm of all components is drawn, or the sum
            of their variances. The real and the imaginary part of a complex solution are 0 and 1.
        q : float
            The probability, for "quantile".
        level : float
            The level, for "exceedance".
        seed : int
            It chooses the realisation, for "sample".
        variable : int
            The variable, from 0, whose total index "sobol" draws.
        cut : bool, optional
            Whether a body in 3D is cut open. By default it is, if the unknown is constant on its surface,
            or if a stress peaks inside.
        title : str, optional
            It is put before the name of the statistic.
        unit : str, optional
            The unit of the values, for the scale. "Pa", "N", "J", "W" and "m" get a prefix where it helps.
        limits : (low, high), optional
            The ends of the scale. By default it has all values, but for those next to a point load or a
            white noise, where the solution is infinite. Small probabilities get a logarithmic one.
        view : (elevation, azimuth), optional
            The direction that a body in 3D is seen from, in degrees. By default the peak of a stress shows.
        deformed : bool or float
            The factor on the mean displacement of a solid that is drawn deformed. True chooses one.
        probes : dict of str to point, optional
            Points to mark with their names.
        path : str or path, optional
            A file to save the figure to, which needs no display. Its suffix gives the format.
        ax : matplotlib.axes.Axes, optional
            Axes to draw in, with `projection="3d"` for a body in 3D.

        Returns
        -------
        matplotlib.figure.Figure
        """
        solution, plots = self._on_mesh("mesh to draw on"), _io("field_plots")
        request = plots.MapRequest(statistic, component, q, level, seed, variable)
        look = _io("maps").Look(title, unit, limits, cut, view, deformed, probes)
        return plots.plot_field(solution, request, look, path, ax)

    def _repr_html_(self) -> str:
        return _io("notebook").of_solution(self)

    def __repr__(self) -> str:
        facts = [
            f"{key}={fact:.4g}" if isinstance(fact, float) else f"{key}={fact}"
            for key, fact in self.info.items()
            if isinstance(fact, str | int | float)
        ]
        values = f"values {self.value_shape}" if self.value_shape else "scalar"
        outputs = f"; outputs {', '.join(self.outputs)}" if self.outputs else ""
        return f"<Solution in {self.space_dim}D, {values}: {', '.join(facts)}{outputs}>"

    # A subclass supplies what follows. It gets checked points, and flattens values to c = prod(S) components.

    @abstractmethod
    def _mean(self, p: Array) -> Array:
        """Return the mean, as (n, c)."""

    @abstractmethod
    def _variance(self, p: Array) -> Array:
        """Return the variance, as (n, c)."""

    @abstractmethod
    def _covariance(self, p: Array, q: Array) -> Array:
        """Return the covariance, as (n, m, c, c)."""

    @abstractmethod
    def _sample(self, p: Array, n: int, rng: np.random.Generator) -> Array:
        """Return n realisations, as (n, points, c)."""

    def _cross_covariance(self, other: "Solution", p: Array, q: Array) -> Array:
        """Return the covariance with another solution, as (n, m, c, its c)."""
        if other is self:
            return self._covariance(p, q)
        cure = "that takes linear fields on a mesh, or closed forms for boundary data"
        raise self._refusal("covariance with another solution", cure)

    def _quantile(self, p: Array, q: Array) -> Array:
        """Return the quantiles, as (*q.shape, n, c). This default holds for a Gaussian field."""
        return normal_quantile(self._mean(p), np.sqrt(self._variance(p)), q)

    def _exceedance(self, p: Array, level: Array) -> Array:
        """Return P(u > level) for levels (n, c). This default holds for a Gaussian field."""
        return normal_exceedance(self._mean(p), np.sqrt(self._variance(p)), level)

    def _standard_error(self, p: Array, of: str) -> Array:
        """Return the sampling error of the "mean" or the "std", as (n, c)."""
        raise self._refusal("sampling error", "solve with MonteCarlo, Multilevel or Galerkin(tolerance=...)")

    def _on_mesh(self, question: str) -> "Solution":
        """Return the real finite-element solution that files and figures show."""
        raise self._refusal(question, "evaluate it at points, or solve the problem on a mesh")

    def _points(self, p: ArrayLike) -> Array:
        return checks.as_points(p, self.space_dim)

    def _shaped(self, values: Array) -> Array:
        """Turn values (..., c) into (..., *S)."""
        return values.reshape(*values.shape[:-1], *self.value_shape)

    def _flat(self, values: Array) -> Array:
        """Turn values (n, *S) into (n, c)."""
        return values.reshape(len(values), prod(self.value_shape))

    def _refusal(self, question: str, cure: str) -> InputError:
        return InputError(f"this solution ({self.info['method']}) has no {question}: {cure}")


class Errors(NamedTuple):
    """The estimated absolute errors of an output's `mean` and of its `std`, each as a standard deviation."""

    mean: float
    std: float


class OutputStatistics(ABC):
    """The statistics of one random number X, such as an entry of `solution.outputs`.

    Its distribution is exact where `Exact` finds it to be Gaussian, and is otherwise read from realisations.
    A question that an output cannot answer raises an `InputError` that names the method that can.

    Attributes
    ----------
    samples : (samples,) array
        The value in each realisation, in order, from `MonteCarlo` or `Galerkin(tolerance=...)`.
    real, imag : OutputStatistics
        Only a complex output has them. It has a mean, variance, std and standard error of its own, and
        leaves all other questions to these two.

    Examples
    --------
    >>> import sgfem as sg
    >>> kappa = sg.LognormalField(sg.Modes([0.5]))
    >>> rod = sg.Diffusion(sg.box(0, 1, 4), kappa, source=1.0, dirichlet={"left": 0.0})
    >>> end = sg.solve(rod, sg.Galerkin(modes=1, degree=6), {"end": sg.PointValue(1.0)}).outputs["end"]
    >>> round(end.mean, 3), round(end.std, 3)
    (0.567, 0.302)
    >>> end.quantile([0.05, 0.5, 0.95]).round(2)
    array([0.22, 0.5 , 1.14])
    """

    samples: Array
    real: "OutputStatistics"
    imag: "OutputStatistics"

    @property
    @abstractmethod
    def mean(self) -> float:
        """The expected value E X. That of a complex output is a complex number."""

    @property
    @abstractmethod
    def variance(self) -> float:
        """The variance E|X − E X|². From samples it is the unbiased estimate."""

    @property
    def std(self) -> float:
        """The standard deviation: the square root of `variance`."""
        return self.variance**0.5

    @property
    def standard_error(self) -> float:
        """The sampling error of `mean`, as a standard deviation; 0 for a method that does not sample."""
        return 0.0

    @property
    def error(self) -> Errors:
        """The estimated absolute errors `.mean` and `.std`, of samples or of Galerkin to a tolerance."""
        raise self._refusal("error estimate", "solve with Galerkin(tolerance=...) or MonteCarlo")

    @overload
    def quantile(self, q: float) -> float: ...
    @overload
    def quantile(self, q: Sequence[float] | Array) -> Array: ...
    def quantile(self, q: ArrayLike) -> float | Array:
        """The value that X stays below with probability q.

        Parameters
        ----------
        q : float or (k,) array_like
            Probabilities strictly between 0 and 1.

        Returns
        -------
        float, or (k,) array
        """
        if self._is_gaussian():
            return normal_quantile(self.mean, self.std, probabilities(q))
        return self._realisations.quantile(probabilities(q))

    @overload
    def exceedance(self, level: float) -> float: ...
    @overload
    def exceedance(self, level: Sequence[float] | Array) -> Array: ...
    def exceedance(self, level: ArrayLike) -> float | Array:
        """The probability P(X > level).

        Parameters
        ----------
        level : float or array_like
            One level, or several.

        Returns
        -------
        float, or an array in the shape of `level`
        """
        if self._is_gaussian():
            return normal_exceedance(self.mean, self.std, checks.finite("level", level))[()]
        levels = checks.finite("level", level)
        found = np.reshape([self._realisations.exceedance(x) for x in levels.ravel()], (*levels.shape, 2))
        warn_of_tails(found[..., 1] > 0)
        return found[..., 0][()]

    def density(self, x: ArrayLike) -> Array:
        """The probability density.

        From realisations it is smoothed by a window that narrows where the law is steep.
        A warning says if x lies too far out for them.

        Parameters
        ----------
        x : float or array_like
            The values of X at which to take it.

        Returns
        -------
        array in the shape of `x`
        """
        at = checks.finite("x", x)
        if not self._is_gaussian():
            heights, doubtful = self._realisations.density(at)
            if doubtful.any():
                warn(
                    f"the density at {at[doubtful][0]:g} is too far out for the realisations at hand, and "
                    "may be off by a large factor. Take more samples, a higher degree, or a smaller tolerance"
                )
            return heights[()]
        if not self.std:
            raise InputError("this output is not random, so it has no density")
        return np.exp(-0.5 * ((at - self.mean) / self.std) ** 2)[()] / (self.std * np.sqrt(2 * np.pi))

    def characteristic_function(self, u: ArrayLike) -> Array:
        """The function E exp(i·u·X). `Exact` gives it exactly, for Gaussian and Lévy data.

        Parameters
        ----------
        u : float or array_like
            The arguments.

        Returns
        -------
        complex array in the shape of `u`
        """
        return self._realisations.mapped(
            lambda x: np.exp(1j * np.multiply.outer(x, checks.finite("u", u)))
        ).mean

    def cumulant(self, order: int) -> float:
        """The exact cumulant, for `Exact`.

        Parameters
        ----------
        order : int
            1 gives the mean and 2 the variance. Higher orders need Gaussian or Lévy data.

        Returns
        -------
        float
        """
        raise self._refusal("exact cumulants", "solve with Exact, or estimate them from samples")

    def sample(self, n: int = 1, seed: int | None = None) -> Array:
        """Draw new realisations from the chaos expansion of `Galerkin` or `Collocation`.

        Parameters
        ----------
        n : int
            The number of realisations.
        seed : int, optional
            It fixes the result. Without it each call gives other realisations.

        Returns
        -------
        (n,) array
        """
        raise self._refusal("new samples", "solve with Galerkin or Collocation; MonteCarlo gives `samples`")

    def sobol(self) -> "SobolIndices":
        """The shares of the variance that are due to each random variable, for `Galerkin` and `Collocation`.

        Returns
        -------
        SobolIndices
            It has `first` and `total`, each (variables,), and the variables' `names`.
            They are NaN if the output varies by rounding only.
        """
        raise self._refusal("Sobol indices", "solve with Galerkin or Collocation")

    def to_chaospy(self) -> "ChaospyExpansion":
        """Export the chaos expansion of `Galerkin` or `Collocation` to chaospy.

        Returns
        -------
        polynomial : numpoly.ndpoly
            X as a polynomial in variables of mean 0 and variance 1.
        distribution : chaospy.J
            The joint distribution of those variables.
        """
        raise self._refusal("chaos expansion", "solve with Galerkin or Collocation")

    def plot(
        self,
        statistic: str = "density",
        *,
        title: str | None = None,
        unit: str | None = None,
        path: FilePath | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the density with its mean and central 90 %, or the largest Sobol indices.

        The density is dotted where it is too far out for the realisations at hand.

        Parameters
        ----------
        statistic : {"density", "sobol"}
            What to draw.
        title : str, optional
            The title of the figure.
        unit : str, optional
            The unit of X, for the axis.
        path : str or path, optional
            A file to save the figure to, which needs no display. Its suffix gives the format.
        ax : matplotlib.axes.Axes, optional
            Axes to draw in.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _io("output_plots").plot_output(self, statistic, title, unit, path, ax)

    def _repr_html_(self) -> str:
        return _io("notebook").of_outputs({"": self})

    def __repr__(self) -> str:
        error = f" ± {self.standard_error:.2g}" if self.standard_error else ""
        return f"<Output: mean {self.mean:.6g}{error}, std {self.std:.4g}>"

    @property
    @abstractmethod
    def _realisations(self) -> Realisations:
        """The realisations that stand for the distribution, unless it is Gaussian."""

    def _is_gaussian(self) -> bool:
        return False

    def _refusal(self, question: str, cure: str) -> InputError:
        return InputError(f"this output has no {question}: {cure}")
