"""Deterministic solves of LANES realisations at a time. What they share is prepared once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import repeat
from typing import Any

import numpy as np
import scipy.sparse as sp

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import ConvergenceError, InputError
from sgfem.fem.model import Model
from sgfem.linalg import cellwise
from sgfem.linalg.cg import Unconverged, conjugate_gradients
from sgfem.linalg.cholesky import Cholesky
from sgfem.linalg.lanes import LANES, as_block, block
from sgfem.outputs.scalars import Functional, Probes, Realisation, discretised

_RTOL = 1e-8


@dataclass(frozen=True, eq=False)
class Batch:
    """Columns are realisations."""

    unknowns: Array
    stresses: Array | None
    outputs: Array


class BatchSolver:
    def __init__(self, model: Model, outputs: dict[Any, Any], stresses: bool = True) -> None:
        self.model, self.outputs, self._probes = model, discretised(outputs, model), Probes(model)
        self._direct: cellwise.PanelCholesky | None = None
        self._stress_test = self._averaging = None
        stiffness, system, space = model.stiffness, model.system, model.space
        if stiffness is None or not stiffness.random:
            return
        if stresses and model.view.elastic:
            self._stress_test = stiffness.stress_test(), model.view.elastic.stress_space.dofs
        # Factorising each sample is robust, and cheaper than dozens of iterations unless the fill is large.
        mean = system.inverse.approximate
        if (
            isinstance(mean, Cholesky)
            and mean.entries < 5e6
            and mean.work < 100 * (mean.entries + stiffness.B.size)
        ):
            isotropic = space.components == 1 and all(piece.mean.ndim == 1 for piece in stiffness.pieces)
            self._direct = cellwise.PanelCholesky(stiffness.B, space.dofs, ~system.fixed, isotropic)
        elif space.components == 1:
            squares = np.square(stiffness.B).sum(axis=2)
            shares = sp.csr_array(space.at_rule(stiffness.rule, squares).T)
            self._averaging = sp.csr_array(shares / shares.sum(axis=1)[:, None])

    def _apply(
        self, G: Array, x: Array, out: Array | None = None, test: tuple[Array, Array] | None = None
    ) -> Array:
        assert self.model.stiffness
        trial = self.model.stiffness.B, self.model.space.dofs
        out = block(int(test[1].max()) + 1 if test else len(x)) if out is None else out
        cellwise.apply(*(test or trial), G, *trial, x, out)
        return out

    def _preconditioner(self, G: Array) -> Callable[[Array, Array], None]:
        """The mean's inverse. For a scalar it is scaled to the sample's diagonal, which absorbs contrast."""
        mean = self.model.system.inverse.approximate
        if self._averaging is None or G.shape[1] > 1:
            return mean
        scale = (self._averaging @ G[:, 0]) ** -0.5

        def scaled(r: Array, z: Array) -> None:
            mean(np.multiply(r, scale, out=z), z)
            z *= scale

        return scaled

    def solver(self, G: Array | None) -> Callable[[Array, Array], Array]:
        """From loads and fixed values (unknowns, LANES) to solutions, which are NaN in a lane that failed."""
        system = self.model.system
        if G is None:
            return system.solve
        factor = self._direct and self._direct.factorised(G)

        def solve(loads: Array, values: Array) -> Array:
            loads, u = as_block(system.compatible(loads)), as_block(values)
            if factor:
                return system.centred(u + factor(loads - self._apply(G, u) if values.any() else loads))
            if values.any():  # lifted smoothly, so that the start has about the energy of the solution
                lift = as_block(-(system.matrix @ u))
                system.inverse.approximate(lift, lift)
                u += lift
            try:
                conjugate_gradients(partial(self._apply, G), self._preconditioner(G), u, loads, _RTOL)  # type: ignore[arg-type]
            except Unconverged as failure:
                u[:, failure.columns] = np.nan
            return system.centred(u)

        return solve

    def loads(self, data: Array | None, mean: bool = True) -> tuple[Array, Array]:
        """The loads and fixed values of a random data vector, with or without their means."""
        means = (
            np.broadcast_to(x[:, None] * mean, (len(x), LANES))
            for x in (self.model.data.loads, self.model.data.values)
        )
        parts = (0, 0) if data is None else self.model.system.split(data)
        loads, values = (average + part for average, part in zip(means, parts, strict=True))
        return loads, values

    def __call__(
        self,
        G: Array | None,
        data: Array | None,
        labels: dict[int, str],
        solve: Any = None,
        mean: bool = True,
    ) -> Batch:
        """The lanes that have `labels`, which errors name. Without `mean`, only the response to `data`."""
        loads, values = self.loads(data, mean)
        u = (solve or self.solver(G))(loads, values)
        lanes, solved = list(labels), np.isfinite(u).min(axis=0)
        if failed := [label for lane, label in labels.items() if not solved[lane]]:
            raise ConvergenceError(
                f"{failed[0]} could not be solved: its coefficient varies too much for double precision. "
                "Lower the variance, or give the field a floor"
            )
        stresses = (
            self._apply(G, as_block(u), test=self._stress_test)
            if G is not None and self._stress_test
            else None
        )
        forces = cache(lambda: self.model.system.matrix @ u if G is None else self._apply(G, as_block(u)))
        outputs = np.empty((len(self.outputs), len(lanes)))
        for row, (name, output) in zip(outputs, self.outputs.items(), strict=True):
            if isinstance(output, Functional):
                row[:] = output(u, forces, data)[lanes] + output.offset * mean
                continue
            for column, (lane, label) in enumerate(labels.items()):
                realisation = Realisation(
                    self._probes, u[:, lane], None if stresses is None else stresses[:, lane], loads[:, lane]
                )
                row[column] = _evaluate(name, output, realisation, label)
        at = slice(lanes[0], lanes[-1] + 1)
        return Batch(u[:, at], None if stresses is None else stresses[:, at], outputs)

    def reread(self, name: Any, unknowns: Array, stresses: Array | None) -> list[float]:
        """A user's output function on stored realisations."""
        output: Any = self.outputs[name]
        columns = zip(unknowns.T, repeat(None) if stresses is None else stresses.T, strict=False)
        realisations = (Realisation(self._probes, u, stress, self.model.data.loads) for u, stress in columns)
        return [_evaluate(name, output, u, "a sample of the checkpoint") for u in realisations]


def _evaluate(name: Any, output: Callable[[Realisation], Any], realisation: Realisation, label: str) -> float:
    try:
        value = np.asarray(output(realisation))
    except InputError:
        raise
    except Exception as error:
        raise ConvergenceError(
            f"the output {name!r} failed on {label}: {type(error).__name__}: {error}"
        ) from error
    if value.size != 1 or value.dtype.kind not in "biuf":
        raise InputError(f"the output {name!r} must give one real number, not {value!r:.80}")
    if not np.isfinite(value).all():
        raise ConvergenceError(f"the output {name!r} is {value.item()} on {label}")
    return checks.number(name, float(value.item()))
