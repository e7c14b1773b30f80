"""The covariance models of GSTools and OpenTURNS, checked and given the methods of a kernel.

`kernels.py` makes kernels of them, since a sum of kernels may have such a model as a term.
"""

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from sgfem.aliases import Array
from sgfem.errors import InputError

_OPENTURNS_NUGGET = 1e-12  # its default, which only steadies a factorisation
_OPENTURNS_SCALED = "MaternModel", "SquaredExponential", "ExponentialModel", "AbsoluteExponential"


class GSToolsModel(Protocol):
    """A covariance model of GSTools, which is recognised by this method."""

    def cov_spatial(self, pos: Array) -> Array:
        """Return the covariance at lags (dim, n)."""


def is_gstools_model(value: object) -> bool:
    return hasattr(value, "cov_spatial")


def is_openturns_model(value: object) -> bool:
    return hasattr(value, "computeCrossCovariance")


@dataclass(frozen=True, eq=False)
class GSToolsTerm:
    """A GSTools model, or one term of a sum. If it is rotated, all axes get its shortest length."""

    model: Any  # it has the axes
    term: Any  # it has the profile, whose length is len_scale/rescale

    def __repr__(self) -> str:
        return repr(self.term)

    @property
    def fixed_dim(self) -> int | None:
        return self.model.dim

    def scales(self, dim: int) -> Array:
        if dim != self.model.dim:
            raise InputError(f"the GSTools model has dim={self.model.dim}, but the points have {dim}")
        lengths = self.term.len_rescaled * np.r_[1.0, self.model.anis]
        return np.full(dim, lengths.min()) if np.any(self.model.angles) else lengths

    def scaled(self, lags: Array) -> Array:
        self.scales(lags.shape[-1])
        return lags @ self._metric

    @cached_property
    def _metric(self) -> Array:
        return self.model.isometrize(np.eye(self.model.dim)).T / self.term.len_rescaled

    def profile(self, d: Array) -> Array:
        return self.term.covariance(d * self.term.len_rescaled)


def gstools_terms(model: Any) -> list[tuple[Any, Any]]:
    """Check a GSTools model, and return the arguments of a `GSToolsTerm` for each term of its sum."""
    if model.nugget:
        raise InputError(
            "a nugget has no meaning in a continuous field: set it to 0 in the GSTools model. If it is "
            "the error of measurements, give field.conditioned(points, values, "
            f"noise={model.nugget:g}), or that `cond_err` to a Krige"
        )
    if model.latlon:
        raise InputError(
            "a GSTools model with latlon=True takes degrees on a sphere, and a mesh is flat: project the "
            "coordinates, and give a model with dim=2 whose len_scale is in their unit"
        )
    model = deepcopy(model)  # fitting changes a model in place
    terms = [(model, term) for term in getattr(model, "models", [model])]
    if not terms:
        raise InputError(f"the GSTools model {model} is an empty sum: give it a term")
    return terms


@dataclass(frozen=True, eq=False)
class OpenTurnsModel:
    """A stationary covariance model of OpenTURNS."""

    model: Any

    def __repr__(self) -> str:
        return str(self.model)

    @property
    def fixed_dim(self) -> int | None:
        return self.model.getInputDimension()

    def scales(self, dim: int) -> Array:
        if dim != self.fixed_dim:
            raise InputError(f"the OpenTURNS model has {self.fixed_dim} scales, but the points have {dim}")
        return np.array(self.model.getScale())

    def at_lags(self, lags: Array) -> Array:
        dim = len(self.scales(lags.shape[-1]))
        values = openturns_matrix(self.model, lags.reshape(-1, dim), np.zeros((1, dim)))
        return values.reshape(lags.shape[:-1])


def openturns_matrix(model: Any, p: Array, q: Array) -> Array:
    """Return the covariance (n, m) of all pairs of points under a model of OpenTURNS."""
    from openturns import Sample

    if p.shape[1] != model.getInputDimension():
        raise InputError(f"the OpenTURNS model is in {model.getInputDimension()}D, not in {p.shape[1]}D")
    if not (len(p) and len(q)):
        return np.zeros((len(p), len(q)))
    return np.array(model.computeCrossCovariance(*(Sample(np.ascontiguousarray(x)) for x in (p, q))))


def checked_openturns(model: Any) -> Any:
    """Return a copy of a covariance model of OpenTURNS, which must be scalar and have no nugget."""
    if model.getOutputDimension() != 1:
        cure = "give a scalar model, and the correlation of the components to GaussianField as `components`"
        raise InputError(f"the OpenTURNS model has {model.getOutputDimension()} outputs: {cure}")
    if model.getNuggetFactor() > _OPENTURNS_NUGGET:
        raise InputError(
            "a nugget has no meaning in a continuous field: set the nugget factor of the OpenTURNS model to "
            "0. If it is the error of measurements, give it as `noise` to field.conditioned"
        )
    model = deepcopy(model)
    model.setNuggetFactor(0.0)
    return model


def has_true_scales(model: Any) -> bool:
    """Tell whether a model of OpenTURNS is stationary, and its scales say how far the correlation reaches."""
    return model.isStationary() and type(model).__name__ in _OPENTURNS_SCALED


def is_kriging(value: object) -> bool:
    """Tell whether this is a `Krige` or a `CondSRF` of GSTools."""
    return hasattr(getattr(value, "krige", value), "cond_pos") and not isinstance(value, type)
