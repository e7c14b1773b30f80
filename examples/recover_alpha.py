"""Measure an elastic constant from noise alone, as Shalimova and Sabelfeld (2008) suggest.

Sensors in a row, at depth 1, record the displacement under a randomly shaken surface. At equal depths the
cross-correlation B₁₂ is β² times that of an incompressible body, with β = α/(α + 2) and α = (λ + μ)/μ.
Finite elements make the records, and the closed form reads α from them.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import sgfem as sg

SENSORS, SPACING, RECORDS = 33, 0.25, 40_000


def at_depth_one(x):
    return np.column_stack([x, np.ones_like(x)])


def incompressible(lags):
    """B₁₂ for β = 1."""
    body = sg.analytic.LameHalfPlane(np.inf, 1.0, sg.WhiteNoise())
    return body.covariance(at_depth_one(lags), [0.0, 1.0])[:, 0, 0, 1]


def cross_correlation(records, shift):
    """For each record, over all pairs of sensors `shift` apart. B₂₁ is −B₁₂, so both count."""
    ahead, behind = records[:, shift:], records[:, :-shift]
    return (ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]).mean(axis=1) / 2


def main(out: Path) -> dict[str, float]:
    mesh = sg.half_plane(width=8.0, depth=1.5, size=0.2)
    sensors, shifts = at_depth_one(SPACING * (np.arange(SENSORS) - SENSORS // 2)), np.arange(1, 17)
    lags, line = SPACING * shifts, np.linspace(0, 4, 200)
    template = incompressible(lags)
    figure, ax = plt.subplots(figsize=(7.5, 4.6), layout="constrained")
    numbers = {}

    for seed, alpha in enumerate([1.0, 2.0, 5.0]):
        material = sg.Isotropic(lam=alpha - 1, mu=1.0)
        ground = sg.Elasticity(mesh, material, displacement={"surface": sg.WhiteNoise(), "far": 0.0})
        records = sg.solve(ground).sample(sensors, RECORDS, seed)
        measured = np.column_stack([cross_correlation(records, shift) for shift in shifts])

        # Least squares gives one β² for each record, and their scatter gives the error bar.
        squares = measured @ template / (template @ template)
        beta, square_error = np.sqrt(squares.mean()), squares.std() / np.sqrt(RECORDS)
        found, error = 2 * beta / (1 - beta), square_error / (beta * (1 - beta) ** 2)
        numbers |= {f"α = {alpha:g} found as": found, f"α = {alpha:g} standard error": error}

        label = f"α = {alpha:g}, found as {found:.2f} ± {error:.2f}"
        (drawn,) = ax.plot(line, beta**2 * incompressible(line), linewidth=1.2, label=label)
        bars = 2 * measured.std(axis=0) / np.sqrt(RECORDS)
        ax.errorbar(lags, measured.mean(axis=0), bars, fmt="o", color=drawn.get_color(), ms=4, mfc="white")

    ax.set(xlabel="distance between the sensors", ylabel="$B_{12}$")
    ax.set_title(f"{RECORDS:,} finite-element records (circles) and the fitted closed form (lines)", size=11)
    ax.legend(frameon=False)
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "recover_alpha.png", dpi=110)
    plt.close(figure)
    return numbers


if __name__ == "__main__":
    for name, value in main(Path("results")).items():
        print(f"{name}: {value:.4g}")
