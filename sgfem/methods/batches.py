"""Deterministic solves of LANES realisations at a time. What they share is prepared once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from sgfem.aliases import Array, Sparse
from sgfem.errors import ConvergenceError, InputError
from sgfem.fem.model import Model
from sgfem.fem.operator import Coefficients
from sgfem.fem.space import scatter
from sgfem.fem.system import System
from sgfem.fem.terms import Term
from sgfem.linalg import cellwise
from sgfem.linalg.cg import LinearMap, Unconverged, conjugate_gradients
from sgfem.linalg.cholesky import Cholesky
from sgfem.linalg.lanes import LANES, as_block, block
from sgfem.outputs.base import Functional, Name, OutputFunction, Outputs, discretised
from sgfem.outputs.realisation import ProbeCache, Realisation
from sgfem.stochastic.inputs import Inputs

_RTOL = 1e-8
# Each sample gets its own factor if that has at most so many entries (they take 128 bytes in a panel),
# and costs no more than about so many passes over the factor and the operator, as an iteration would.
_MOST_ENTRIES, _PASSES = 5e6, 100

# Takes loads and fixed values (unknowns, LANES) to the solutions, which are NaN in a lane that failed.
Solve = Callable[[Array, Array], Array]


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
        self._direct: cellwise.PanelCholesky | None = None
        self._shares: dict[Term, Sparse] = {}
        operator, terms = model.operator, model.operator.random
        if not terms:
            return
        mean, strains = model.system.inverse.approximate, sum(term.B.size for term in terms)
        if (
            isinstance(mean, Cholesky)
            and mean.entries < _MOST_ENTRIES
            and mean.work < _PASSES * (mean.entries + strains)
        ):
            system, others = model.system, operator.deterministic
            panels, isotropic = [_framed(system, x) for x in terms], [x.isotropic for x in terms]
            shared = None if others is None else system.framed(others)
            self._direct = cellwise.PanelCholesky(panels, isotropic, shared, ~system.fixed)
        elif model.space.components == 1:
            self._shares = {term: _diagonal_shares(term, operator.mean.diagonal()) for term in terms}

    @property
    def direct(self) -> bool:
        """Whether each sample gets a factor of its own."""
        return self._direct is not None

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
                partial(self.model.operator.apply, G), self._preconditioner(G), u, loads, _RTOL
            )
        except Unconverged as failure:
            u[:, failure.columns] = np.nan
        return u

    def solver(self, G: Coefficients) -> Solve:
        """Prepare to solve with these coefficients, for any number of loads."""
        system, terms = self.model.system, self.model.operator.random
        if not terms:
            return system.solve
        factor = self._direct.factorised([G[term] for term in terms]) if self._direct else None

        def solve(loads: Array, values: Array) -> Array:
            loads, u = as_block(system.compatible(loads)), as_block(system.cartesian(values))
            if factor is None:
                return system.centred(self._iterate(G, loads, u))
            residual = loads - self.forces(G, u) if values.any() else loads
            return system.centred(u + system.cartesian(factor(system.in_frames(residual))))

        return solve

    def __call__(
        self, inputs: Inputs, labels: dict[int, str], solve: Solve | None = None, mean: bool = True
    ) -> Batch:
        """Solve the consecutive lanes that have `labels`, by which errors name them.

        Without `mean`, the result is only the response to the random data.
        """
        G, data, model = inputs.G, inputs.data, self.model
        loads, values = (
            np.zeros((2, model.data.space.size, LANES)) if data is None else model.system.split(data)
        )
        if mean:
            loads, values = loads + model.loads[:, None], values + model.values[:, None]
        rests = model.rest_strains(data, mean)
        drawn = sum(term.strains.T @ ((G[term][:, 0] - 1) * rest) for term, rest in rests.items())
        u = (solve or self.solver(G))(loads + drawn if rests else loads, values)
        solved = np.isfinite(u).min(axis=0)
        if failed := [label for lane, label in labels.items() if not solved[lane]]:
            raise ConvergenceError(
                f"{failed[0]} could not be solved: its coefficient varies too much for double precision. "
                "Lower the variance, or give the field a floor"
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
