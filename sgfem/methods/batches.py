"""Deterministic solves of LANES realisations at a time. What they share is prepared once."""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from sgfem.aliases import Array, Sparse
from sgfem.errors import ConvergenceError, InputError
from sgfem.fem.contrast import without_leak
from sgfem.fem.model import Model
from sgfem.fem.operator import Coefficients
from sgfem.fem.space import scatter
from sgfem.fem.system import System
from sgfem.fem.terms import Term
from sgfem.linalg import cellwise
from sgfem.linalg.cg import LinearMap, Unconverged, conjugate_gradients
from sgfem.linalg.cholesky import Cholesky
from sgfem.linalg.lanes import LANES, as_block, block
from sgfem.linalg.panel_cg import RTOL
from sgfem.linalg.panel_inverse import PanelFactors, PanelIteration, PanelSystem, Solve, banded_order
from sgfem.outputs.base import Functional, Name, OutputFunction, Outputs, discretised
from sgfem.outputs.realisation import ProbeCache, Realisation
from sgfem.stochastic.inputs import Inputs

# Each sample gets its own factor if that has at most so many entries (they take 128 bytes in a panel),
# and costs no more than about so many passes over the factor and the operator, as an iteration would.
_MOST_ENTRIES, _PASSES = 5e6, 100
_FACTORABLE = 2e6  # the most entries of a scalar's matrix for which a factor is at hand: about 600² cells
# A factor takes about as long as one iteration of multigrid for each so many rows of the matrix's band.
_BAND_PER_ITERATION = 9
_FEWEST_ITERATIONS = 8  # that multigrid takes, on a grid
_SLOW_ITERATIONS = 60  # multigrid that takes more for the mean problem does not suit the mesh
_MOST_ITERATIONS = 10_000


@dataclass(frozen=True, eq=False)
class Batch:
    """Solved realisations, as columns."""

    unknowns: Array
    stresses: Array | None
    outputs: Array

    @property
    def stacked(self) -> Array:
        return np.vstack([part for part in (self.unknowns, self.stresses, self.outputs) if part is not None])


def _diagonal_shares(term: Term, diagonal: Array) -> Sparse:
    """The share of each entry of the mean diagonal that comes from each of the term's points."""
    points = np.arange(term.rule.weights.size).reshape(term.rule.weights.shape)
    shares = np.square(term.B).sum(axis=2).mT / diagonal[term.dofs][:, :, None]
    return scatter(shares, term.dofs, points, (len(diagonal), points.size))


def _framed(system: System, term: Term) -> cellwise.Strains:
    """The strains of a term from the unknowns that the system fixes, which sliding supports turn."""
    if system.frames is None:
        return cellwise.Strains(term.B, term.dofs)
    rows, columns = np.broadcast_arrays(term.dofs[:, :, None], term.dofs[:, None, :])
    frames = system.frames[rows.ravel(), columns.ravel()].reshape(rows.shape)
    return cellwise.Strains(term.B @ frames[:, None], term.dofs)


class BatchSolver:
    """The solver of one model and its outputs."""

    def __init__(self, model: Model, outputs: Outputs) -> None:
        self.model, self.outputs, self._probes = model, discretised(outputs, model), ProbeCache(model)
        if model.random_stress:
            _ = model.stress_test  # made here, and not by each worker
        self._own: PanelIteration | PanelFactors | None = None
        self._shares: dict[Term, Sparse] = {}
        operator, scalar = model.operator, model.space.components == 1
        if operator.random:
            self._own = (self._multigrid() if scalar else None) or self._factors
            if scalar and self._own is None:
                self._shares = {x: _diagonal_shares(x, operator.mean.diagonal()) for x in operator.random}

    @property
    def direct(self) -> bool:
        """Whether each sample gets a factor or a multigrid cycle of its own, and so is cheap."""
        return self._own is not None

    def _panel(self) -> PanelSystem:
        system = self.model.system
        terms = self.model.operator.random
        others = self.model.operator.deterministic
        shared = None if others is None else system.framed(others)
        return PanelSystem(
            [_framed(system, x) for x in terms], [x.isotropic for x in terms], shared, ~system.fixed
        )

    @property
    def _factorable(self) -> bool:
        """Whether the unknown is a scalar whose factor can be afforded, even where it is not the fastest."""
        system = self.model.system
        return self.model.space.components == 1 and not system.coarsening and system.matrix.nnz < _FACTORABLE

    @cached_property
    def _factors(self) -> PanelFactors | None:
        if not self._factorable:
            mean = self.model.system.inverse.approximate
            strains = sum(x.B.size for x in self.model.operator.random)
            if not isinstance(mean, Cholesky) or mean.entries > _MOST_ENTRIES:
                return None
            if mean.work > _PASSES * (mean.entries + strains):
                return None
        return PanelFactors(self._panel())

    def _multigrid(self) -> PanelIteration | None:
        """Multigrid that follows each sample, if it solves the mean problem sooner than a factor would."""
        space, operator = self.model.space, self.model.operator
        rows, band = banded_order(operator.mean, ~self.model.system.fixed)
        even = int(band / _BAND_PER_ITERATION)
        if even < _FEWEST_ITERATIONS or operator.derivatives > 2:
            return None
        coarse = space.from_vertices() if space.order > 1 else None
        limit = min(even, _SLOW_ITERATIONS) if self._factorable else _SLOW_ITERATIONS
        multigrid = PanelIteration(self._panel(), rows, operator.mean, coarse, limit)
        ones = [np.ones((term.rule.weights.size, 1, LANES)) for term in operator.random]
        loads = np.random.default_rng(0).standard_normal((space.size, 1))
        trial = multigrid.solver(ones)(*(np.broadcast_to(x, (space.size, LANES)) for x in (loads, 0.0)))
        # A sample of high contrast takes longer. After twice the time of a factor, it gets one instead.
        multigrid.limit = 2 * even if self._factorable else _MOST_ITERATIONS
        return None if np.isnan(trial).any() else multigrid

    def forces(self, G: Coefficients, u: Array) -> Array:
        """K·u, with the operator K of each lane."""
        if not self.model.operator.random:
            return self.model.operator.mean @ u
        forces = block(len(u))
        self.model.operator.apply(G, as_block(u), forces)
        return forces

    def _preconditioner(self, G: Coefficients) -> LinearMap:
        """The mean's inverse. For a scalar it is scaled to the sample's diagonal, which absorbs contrast."""
        mean = self.model.system.precondition
        if not self._shares or any(G[term].shape[1] > 1 for term in self._shares):
            return mean
        others = self.model.operator.deterministic
        diagonal = sum(shares @ G[term][:, 0] for term, shares in self._shares.items())
        if others is not None:
            diagonal = diagonal + (others.diagonal() / self.model.operator.mean.diagonal())[:, None]
        scale = np.asarray(diagonal) ** -0.5

        def scaled(r: Array, z: Array) -> None:
            mean(np.multiply(r, scale, out=z), z)
            z *= scale

        return scaled

    def _iterate(self, G: Coefficients, loads: Array, u: Array) -> Array:
        system = self.model.system
        if u.any():  # the fixed values are lifted smoothly, so that the start has about the solution's energy
            lift = as_block(-(system.matrix @ u))
            system.precondition(lift, lift)
            u += lift
        try:
            conjugate_gradients(
                partial(self.model.operator.apply, G), self._preconditioner(G), u, loads, RTOL
            )
        except Unconverged as failure:
            u[:, failure.columns] = np.nan
        return u

    def solver(self, G: Coefficients) -> Solve:
        """Prepare to solve with these coefficients, for any number of loads."""
        system, terms = self.model.system, self.model.operator.random
        if not terms:
            return system.solve
        C = [G[term] for term in terms]
        own = self._own.solver(C) if self._own else None

        @cache
        def rescue() -> Solve | None:
            factors = self._factors if isinstance(self._own, PanelIteration) and self._factorable else None
            return factors.solver(C) if factors else None

        def solve(loads: Array, values: Array) -> Array:
            loads = system.compatible(loads)
            if own is None:
                return system.centred(self._iterate(G, as_block(loads), as_block(system.cartesian(values))))
            loads = system.in_frames(loads)
            u = own(loads, values)
            if np.any(failed := np.isnan(u[0])) and (direct := rescue()):
                u[:, failed] = direct(loads, values)[:, failed]
            return system.centred(system.cartesian(u))

        if own and self.model.leaks and self.model.operator.terms[0].random:
            return partial(without_leak, solve, partial(self.forces, G))
        return solve

    def __call__(
        self, inputs: Inputs, labels: dict[int, str], solve: Solve | None = None, mean: bool = True
    ) -> Batch:
        """Solve the consecutive lanes that have `labels`, by which errors name them.

        Without `mean`, the result is only the response to the random data.
        """
        G, data, model = inputs.G, inputs.data, self.model
        loads, values = (model.loads[:, None], model.values[:, None]) if mean else (0.0, 0.0)
        if data is not None:
            random_loads, random_values = model.system.split(data)
            loads, values = loads + random_loads, values + random_values
        loads, values = (np.broadcast_to(x, (model.data.space.size, LANES)) for x in (loads, values))
        rests = model.rest_strains(data, mean)
        drawn = sum(term.strains.T @ ((G[term][:, 0] - 1) * rest) for term, rest in rests.items())
        with self._own.turn if self._own else nullcontext():
            u = (solve or self.solver(G))(loads + drawn if rests else loads, values)
        solved = np.isfinite(np.ones(len(u)) @ u)  # much faster than a test of each entry
        if failed := [label for lane, label in labels.items() if not solved[lane]]:
            raise ConvergenceError(
                f"{failed[0]} could not be solved: its coefficient varies too much for double precision. "
                "Lower the variance or the contrast, or give the field a floor"
            )
        at, from_datum = slice(min(labels), max(labels) + 1), u
        forces = cache(lambda: self.forces(G, from_datum) - drawn)
        stresses = cache(partial(self._stresses, G, from_datum))
        if mean and model.datum.any():
            u = u + model.datum[:, None]
        if model.ambient:  # what they draw in is no load of the user's
            loads = np.tile(model.data.loads[:, None] * mean, LANES)
            loads += 0.0 if data is None else model.system.blocks(data).loads
        outputs = np.empty((len(self.outputs), len(labels)))
        for row, (name, output) in zip(outputs, self.outputs.items(), strict=True):
            if not isinstance(output, Functional):
                for j, (lane, label) in enumerate(labels.items()):
                    realisation = Realisation(self._probes, lane, u, loads, G, stresses)
                    row[j] = _checked_value(name, output, realisation, label)
            elif output.on_stresses is None:
                row[:] = output(u, from_datum, forces, data)[at] + (output.offset if mean else 0.0)
                for weights in (x for x in output.on_terms if x.term.random):
                    row += weights.excess(G[weights.term], from_datum, rests.get(weights.term))[at]
            else:
                row[:] = output.on_stresses @ stresses()[:, at]
        return Batch(u[:, at], stresses()[:, at] if model.random_stress else None, outputs)

    def _stresses(self, G: Coefficients, u: Array) -> Array:
        """The unknowns of the stress or flux in a random material."""
        test, principal = self.model.stress_test, self.model.operator.terms[0]
        stresses = block(test.dofs.size)
        cellwise.apply(*test, G[principal], principal.B, principal.dofs, as_block(u), stresses)
        return stresses


def _checked_value(name: Name, function: OutputFunction, realisation: Realisation, label: str) -> float:
    try:
        value = np.asarray(function(realisation))
    except InputError:
        raise
    except Exception as error:
        message = f"the output {name!r} failed on {label}: {type(error).__name__}: {error}"
        raise ConvergenceError(message) from error
    if value.size != 1 or value.dtype.kind not in "biuf":
        raise InputError(f"the output {name!r} must give one real number, not {value!r:.80}")
    if not np.isfinite(value).all():
        raise ConvergenceError(f"the output {name!r} is {value.item()} on {label}")
    return float(value.item())
