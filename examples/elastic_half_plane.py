"""An elastic half-plane whose surface is displaced by white noise, after Shalimova and Sabelfeld (2008).

B_ij is the covariance of u_i at (x, y) with u_j at (0, 1). It depends on the material only through
α = (λ + μ)/μ: the nearer to incompressible, the more u₂ scatters and the more it is tied to u₁.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import sgfem as sg

ORIGIN = [0.0, 1.0]


def sideways(t):
    return np.column_stack([4 * t, np.ones_like(t)])


def downwards(t):
    return np.column_stack([np.zeros_like(t), 0.5 + 3.5 * t])


def main(out: Path) -> dict[str, float]:
    # Cells are small round the points of interest, and grow from there to a distant cut-off.
    mesh, noise = sg.half_plane(width=8.0, depth=2.0, size=0.16), sg.WhiteNoise()
    panels = [(sideways, 0, 0, 0), (sideways, 0, 1, 1), (sideways, 0, 0, 1), (downwards, 1, 1, 1)]
    dots, line = np.linspace(0, 1, 17), np.linspace(0, 1, 200)
    figure, axes = plt.subplots(2, 2, figsize=(9.5, 6.4), layout="constrained")
    numbers, errors = {}, []

    for alpha in (0.5, 2.0, 1000.0):
        material = sg.Isotropic(lam=alpha - 1, mu=1.0)
        computed = sg.solve(sg.Elasticity(mesh, material, displacement={"surface": noise, "far": 0.0}))
        exact = sg.analytic.LameHalfPlane(alpha - 1, 1.0, noise)
        numbers[f"variance of u₂ at depth 1, α = {alpha:g}"] = computed.variance(ORIGIN)[0, 1]

        for ax, (path, axis, i, j) in zip(axes.flat, panels, strict=True):
            values, right = (u.covariance(path(dots), ORIGIN)[:, 0, i, j] for u in (computed, exact))
            curve = exact.covariance(path(line), ORIGIN)[:, 0, i, j]
            (drawn,) = ax.plot(path(line)[:, axis], curve, linewidth=1.2, label=f"α = {alpha:g}")
            ax.plot(path(dots)[:, axis], values, "o", color=drawn.get_color(), markersize=4, mfc="white")
            ax.set(xlabel=["x, at y = 1", "y, at x = 0"][axis], ylabel=f"$B_{{{i + 1}{j + 1}}}$")
            errors.append(np.abs(values - right).max() / np.abs(right).max())

    axes[0, 0].legend(frameon=False)
    figure.suptitle("The elastic half-plane: closed form (lines) and finite elements (circles)")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "elastic_half_plane.png", dpi=110)
    plt.close(figure)
    return numbers | {"largest error": max(errors)}


if __name__ == "__main__":
    for name, value in main(Path("results")).items():
        print(f"{name}: {value:.4g}")
