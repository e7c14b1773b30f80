"""Finding the germs of a problem, and turning their values into its coefficients and data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from sgfem.aliases import Array
from sgfem.errors import InputError, warn
from sgfem.fem.model import Model
from sgfem.fields.covariance.kernels import Stationary
from sgfem.stochastic.discrete_field import Germ, Site
from sgfem.stochastic.germ_kinds import GERMS


def is_germ(input: Any) -> bool:
    return type(input) in GERMS


def germs_of(models: Sequence[Model]) -> list[Germ]:
    """The germs of one problem on one or more meshes. Data are placed on the first."""
    sites: dict[tuple[Any, int], list[Site]] = {}
    names: dict[Any, str] = {}
    for level, model in enumerate(models):
        for piece in model.random_pieces:
            assert model.stiffness
            rule, cells = model.stiffness.rule, piece.cells
            owners = np.repeat(cells, rule.weights.shape[1])
            points, patches = rule.points[cells].reshape(len(owners), -1), rule.patches.take(cells)
            sites.setdefault((piece.input, 0), []).append(
                Site(level, model, points, rule.weights[cells].ravel(), owners, patches)
            )
            names[piece.input] = model.stiffness.name
    for input, uses in models[0].data.random.items():
        if is_germ(input):
            place = models[0].data.placement(input)
            if input in names and max(place.maps) > 0:
                raise InputError(
                    f"one field is both {names[input]} and {uses[0].name}, where it would stand for "
                    "independent components: give a tuple that says which components it is"
                )
            names.setdefault(input, uses[0].name)
            for channel, loads in place.maps.items():
                loads = sp.csr_array(loads * place.weights)
                site = Site(0, models[0], place.points, place.weights, place.cells, place.support, loads)
                sites.setdefault((input, channel), []).append(site)
    labels = [names[input] for input, _ in sites]
    labels = [f"{x} {labels[: i + 1].count(x)}" if labels.count(x) > 1 else x for i, x in enumerate(labels)]
    return [
        GERMS[type(input)](label, input, at)
        for label, ((input, _), at) in zip(labels, sites.items(), strict=True)
    ]


def require_resolution(germs: Sequence[Germ]) -> None:
    """Warn where the cells are too large to follow a coefficient."""
    for germ in germs:
        site = germ.sites[0]
        if site.loads is None and isinstance(germ.kernel, Stationary):
            geometry = site.model.space.geometry
            widths = np.ptp(geometry.offsets[site.patches.cells], axis=1) / germ.kernel.scales(geometry.dim)
            if (width := float(np.median(widths.max(axis=1)))) > site.model.space.order:
                warn(
                    f"the mesh is too coarse for the correlation length of {germ.name}: a typical cell spans "
                    f"{width:.2g} lengths, and averages out what varies within it. Refine the mesh"
                )


def realise(
    germs: Sequence[Germ], values: Sequence[Array], models: Sequence[Model]
) -> tuple[list[Array | None], Array | None]:
    """From the germs' values, each model's G and the data vector; None for one that is not random."""
    coefficients: list[Array | None] = [None] * len(models)
    data = None
    width = max((value.shape[1] for value in values), default=1)
    identity = np.eye(round(width**0.5)).reshape(-1, 1)
    for germ, value in zip(germs, values, strict=True):
        for site, at in zip(germ.sites, germ.spans, strict=True):
            if site.loads is not None:
                data = site.loads @ value[at, 0] + (0 if data is None else data)
                continue
            stiffness, part = models[site.level].stiffness, value[at]
            assert stiffness
            part = part if part.shape[1] == width else part * identity
            if len(site.patches.cells) == len(stiffness.B):
                coefficients[site.level] = np.ascontiguousarray(part)
                continue
            G = coefficients[site.level]
            if G is None:
                G = coefficients[site.level] = np.tile(
                    identity, (stiffness.rule.weights.size, 1, part.shape[2])
                )
            G.reshape(len(stiffness.B), -1)[site.patches.cells] = part.reshape(len(site.patches.cells), -1)
    return coefficients, data
