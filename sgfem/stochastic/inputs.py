"""Finding the random inputs of a model, and turning their values into its coefficients and data."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.fem.model import Model
from sgfem.fem.operator import Coefficients
from sgfem.fem.regions import by_region
from sgfem.fem.space import Space
from sgfem.fem.terms import Term
from sgfem.fields.inputs import RandomInput
from sgfem.fields.isotropic import Isotropic
from sgfem.fields.marginals import Marginal
from sgfem.fields.random_field import RandomField
from sgfem.stochastic.discrete_field import CoefficientPoints, DatumPoints, DiscreteField, FieldPoints
from sgfem.stochastic.noise import Noise, noises_of
from sgfem.stochastic.placement import placement


def _marginal(
    space: Space, name: str, field: RandomField, cells: Array, points: Array, size: int
) -> Marginal:
    """The field's marginal at points in the given cells, with its values by region resolved."""
    offset, gain = np.empty((2, len(points)))
    for at, own in by_region(space.mesh, name, field, cells, (Isotropic, RandomInput)):
        marginal = own.marginal(points[at], size)
        offset[at], gain[at] = marginal.offset, marginal.gain
    return replace(marginal, offset=offset, gain=gain)


def _coefficient_points(term: Term) -> Iterator[tuple[RandomField, CoefficientPoints]]:
    rule, (_, q, strains, _) = term.rule, term.B.shape
    for field in dict.fromkeys(zone.field for zone in term.zones if zone.field):
        members = np.concatenate([zone.patches for zone in term.zones if zone.field is field])
        points, weights = rule.points[members].reshape(len(members) * q, -1), rule.weights[members].ravel()
        marginal = _marginal(term.space, term.name, field, np.repeat(rule.cells[members], q), points, strains)
        patches = rule.patches.take(np.sort(members))
        yield field, CoefficientPoints(points, weights, patches, marginal.relative(), term, members)


def _nonlinear_data(model: Model) -> list[RandomField]:
    return [input for input in model.data.random if isinstance(input, RandomField) and not input.is_gaussian]


def discrete_fields(models: Sequence[Model]) -> list[DiscreteField]:
    """The fields that the solution is not linear in, on one or more meshes. Data are placed on the first."""
    parts: dict[tuple[RandomField, int], list[FieldPoints]] = defaultdict(list)  # by field and channel
    names: dict[RandomField, str] = {}
    for term in (term for model in models for term in model.operator.random):
        for field, points in _coefficient_points(term):
            parts[field, 0].append(points)
            names.setdefault(field, term.name)
    data = models[0].data
    for field in _nonlinear_data(models[0]):
        place, name = placement(data, field), data.random[field][0].name
        if field in names and max(place.maps) > 0:
            raise InputError(
                f"one field is both {names[field]} and {name}, where it would stand for "
                "independent components: give a tuple that says which components it is"
            )
        names.setdefault(field, name)
        marginal = _marginal(data.space, name, field, place.cells, place.points, 1).centred()
        for channel, loads in place.maps.items():
            weighted = sp.csr_array(loads * place.weights)
            parts[field, channel].append(
                DatumPoints(place.points, place.weights, place.support, marginal, weighted)
            )
    labels = [names[field] for field, _ in parts]
    labels = [f"{x} {labels[: i + 1].count(x)}" if labels.count(x) > 1 else x for i, x in enumerate(labels)]
    return [DiscreteField(x, field, own) for x, ((field, _), own) in zip(labels, parts.items(), strict=True)]


def linear_data(model: Model) -> list[RandomInput]:
    """The random data that are no discrete fields. The solution is affine in their variables."""
    return [input for input in model.data.random if input not in _nonlinear_data(model)]


def noises_in(model: Model, modes: int | None = None) -> list[Noise]:
    """The `linear_data` as noises. With `modes`, each Gaussian field keeps that many."""
    return [noise for input in linear_data(model) for noise in noises_of(model.data, input, modes)]


@dataclass(frozen=True, eq=False)
class Inputs:
    """The coefficients and the stacked random data of some realisations, one in each lane."""

    G: Coefficients
    data: Array | None


def _coefficient(term: Term, values: list[tuple[Array, Array]]) -> Array:
    """A term's G, from the values of its fields on their patches. It is the identity elsewhere."""
    patches, q = term.rule.weights.shape
    if len(values) == 1 and np.array_equal(values[0][0], np.arange(patches)):
        return np.ascontiguousarray(values[0][1])
    entries, lanes = max(own.shape[1:] for _, own in values)
    identity = np.eye(round(entries**0.5)).reshape(-1, 1)
    G = np.tile(identity, (patches, q, 1, lanes))
    for members, own in values:
        G[members] = (own if own.shape[1] == entries else own * identity).reshape(-1, *G.shape[1:])
    return G.reshape(-1, entries, lanes)


def realise(fields: Sequence[DiscreteField], latents: Sequence[Array], data: Sequence[Array] = ()) -> Inputs:
    """The inputs for given values of the latent fields, and the data vectors of the noises."""
    by_term, vectors = defaultdict(list), []
    for field, latent in zip(fields, latents, strict=True):
        for part, at in field.slices:
            values = part.marginal.values(latent[at], field.variances[at])
            if isinstance(part, CoefficientPoints):
                if field.damping is not None:
                    values *= field.damping[at, None, None]
                by_term[part.term].append((part.members, values))
            elif isinstance(part, DatumPoints):
                vectors.append(part.loads @ values[:, 0])
    vectors += data
    G = {term: _coefficient(term, values) for term, values in by_term.items()}
    return Inputs(G, sum(vectors[1:], vectors[0]) if vectors else None)


@dataclass(frozen=True, eq=False)
class InputMap:
    """The map from independent variables to all the random inputs of a problem."""

    fields: list[DiscreteField]
    noises: list[Noise]

    @classmethod
    def of(cls, models: Sequence[Model]) -> "InputMap":
        """The whole inputs of one problem, on one or more meshes."""
        return cls(discrete_fields(models), noises_in(models[0]))

    @property
    def inputs(self) -> list[DiscreteField | Noise]:
        return [*self.fields, *self.noises]

    @property
    def sizes(self) -> list[int]:
        return [input.size for input in self.inputs]

    @property
    def covariance_error(self) -> float:
        """The largest relative error of any sampler."""
        roots = [field.root for field in self.fields] + [noise.root for noise in self.noises if noise.root]
        return float(max((root.error for root in roots), default=0.0))

    def draw(self, rng: np.random.Generator, lanes: int) -> list[Array]:
        """The variables (size, lanes) of each input in turn: standard normals, except for jumps."""
        return [input.draw(rng, lanes) for input in self.inputs]

    def __call__(self, draws: Sequence[Array]) -> Inputs:
        latents = [x.apply(x.field.standardised(z)) for x, z in zip(self.fields, draws, strict=False)]
        data = [noise.apply(xi) for noise, xi in zip(self.noises, draws[len(self.fields) :], strict=True)]
        return realise(self.fields, latents, data)
