"""The decaying fundamental solution of Π_j (μ_j² − Δ) in one to three dimensions, for Re μ_j > 0.

It is a divided difference of the one-factor solution G(r; μ) in μ². Partial fractions cancel where roots
are close, so they serve only for lone roots, and Cauchy's integral around all others takes their place:

    g(r) = −(1/2πi) ∮ G(r; w)·2w dw / Π_j (μ_j² − w²)
"""

import numpy as np
from scipy.special import gamma, kv

from sgfem.aliases import Array
from sgfem.chunks import chunks
from sgfem.fields.covariance.octaves import gauss

_ARC_NODES = 20  # of the Gauss rule on an arc of at most 60°


def green(dim: int, mu: Array, r: Array) -> Array:
    """The solution at distances r, which must be positive where it is singular: one root in 2D or 3D."""
    scale = np.exp(np.log(np.abs(mu)).mean())
    mu, flat = mu / scale, np.ravel(r) * scale
    # Nearer than this the solution equals its limit, and farther it is 0.
    flat = flat.clip(1e-20 / np.abs(mu).max() if len(mu) > 1 else 0, 800 / mu.real.min())
    if len(mu) == 1:
        values = _one_factor(dim, mu[0], flat)
    elif np.all(mu == mu[0].real):
        values = _matern(dim, len(mu), flat).astype(complex)
    else:
        values = np.empty(len(flat), dtype=complex)
        octaves = np.ceil(np.log2(flat * mu.real.min())).clip(0)
        for octave in np.unique(octaves):
            # G grows like e^(radius·r) on a circle, so the circles shrink with the distance.
            w, weights = _contour(mu, np.minimum(mu.real / np.e, len(mu) * mu.real.min() / 2**octave))
            members = np.flatnonzero(octaves == octave)
            for part in chunks(len(members), len(w), 2**18):
                rows = members[part]
                values[rows] = _one_factor(dim, w, flat[rows, None], regular=octave == 0) @ weights
    return values.reshape(np.shape(r)) * scale ** (dim - 2 * len(mu))


def _one_factor(dim: int, w: Array, r: Array, regular: bool = False) -> Array:
    """Return G(r; w). `regular` takes off the pole of 3D, which is the same for all w and adds nothing."""
    if dim == 1:
        return np.exp(-w * r) / (2 * w)
    if dim == 2:
        return kv(0, w * r) / (2 * np.pi)
    return (np.expm1 if regular else np.exp)(-w * r) / (4 * np.pi * r)


def _matern(dim: int, count: int, r: Array) -> Array:
    """The solution of (1 − Δ)^count."""
    nu = count - dim / 2
    with np.errstate(all="ignore"):
        profile = 2 * (r / 2) ** nu * kv(nu, r)
    overflown = ~np.isfinite(profile) | ((profile == 0) & (r < 1))
    return np.where(overflown, gamma(nu), profile) / ((4 * np.pi) ** (dim / 2) * gamma(count))


def _contour(mu: Array, radii: Array) -> tuple[Array, Array]:
    """Nodes and weights for g: residues at lone roots, and the outline of the discs around the others."""
    gaps = np.abs(mu[:, None] - mu)
    lone = (gaps < radii[:, None] + radii).sum(axis=1) == 1
    residues = [1 / np.prod(np.delete((mu - mu[j]) * (mu + mu[j]), j)) for j in np.flatnonzero(lone)]
    nodes, weights = [mu[lone]], [np.array(residues)]
    discs: list[int] = []
    for j in np.flatnonzero(~lone).tolist():
        if np.all(gaps[j, discs] > radii[j] / 10):  # roots that nearly coincide share a disc
            discs.append(j)
    for j in discs:
        others = [i for i in discs if i != j and gaps[i, j] < radii[i] + radii[j]]
        angles, lengths = _exposed_arcs(mu[others] - mu[j], radii[others], radii[j])
        spokes = radii[j] * np.exp(1j * angles)
        w = mu[j] + spokes
        symbol = np.prod((mu - mu[j] - spokes[:, None]) * (mu + w[:, None]), axis=1)
        nodes.append(w)
        weights.append(-w * spokes * lengths / (np.pi * symbol))
    return np.concatenate(nodes), np.concatenate(weights)


def _exposed_arcs(centres: Array, radii: Array, radius: float) -> tuple[Array, Array]:
    """A Gauss rule in the angle, on the parts of a circle around 0 that lie outside the given discs."""
    distances, towards = np.abs(centres), np.angle(centres)
    covered = np.arccos(((distances**2 + radius**2 - radii**2) / (2 * distances * radius)).clip(-1, 1))
    crossings = np.concatenate([towards - covered, towards + covered]) % (2 * np.pi)
    cuts = np.unique(np.concatenate([np.linspace(0, 2 * np.pi, 7), crossings]))
    angles, lengths = gauss(cuts, _ARC_NODES)
    exposed = np.all(np.cos(angles[:, None] - towards) < np.cos(covered), axis=1)
    return angles[exposed], lengths[exposed]
