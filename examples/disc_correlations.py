"""Correlations in a disc with white noise on its rim, after figures 1, 3 and 5 to 7 of Sabelfeld (2007).

Lines are closed forms and circles are finite elements. Neither draws a sample.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import sgfem as sg


def circle(radius, angles):
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def round_the_centre(radius):
    """The covariance of the point at the angle 0 with those at other angles."""
    return lambda u, angles: u.covariance([radius, 0.0], circle(radius, angles))[0]


def along_a_diameter(start):
    return lambda u, x: u.covariance([start, 0.0], np.outer(x, [1, 0]))[0]


def polar(radius, component):
    """That of the radial displacement at the angle 0 with the radial (0) or tangential (1) one elsewhere."""

    def covariance(u, angles):
        directions = circle(1.0, angles + component * np.pi / 2)
        return (round_the_centre(radius)(u, angles)[:, 0] * directions).sum(axis=1)

    return covariance


def main(out: Path) -> dict[str, float]:
    mesh, noise = sg.disc(radius=1.0, size=0.05), sg.WhiteNoise()

    # Each problem twice: by finite elements and in closed form. Both take the same data.
    rim, slope = {"boundary": noise}, sg.WhiteNoise()  # a second object is an independent noise
    dirichlet = sg.solve(sg.Diffusion(mesh, dirichlet=rim)), sg.analytic.LaplaceDisc(1.0, noise)
    neumann = sg.solve(sg.Diffusion(mesh, neumann=rim)), sg.analytic.NeumannDisc(1.0, noise)
    plate = (
        sg.solve(sg.Biharmonic(mesh, value=rim, slope={"boundary": slope})),
        sg.analytic.BiharmonicDisc(1.0, noise, slope),
    )
    solids = {
        alpha: (
            sg.solve(sg.Elasticity(mesh, sg.Isotropic(lam=alpha - 1, mu=1.0), displacement=rim)),
            sg.analytic.LameDisc(1.0, alpha - 1, 1.0, noise),
        )
        for alpha in (0.5, 2.0, 1000.0)  # α = (λ + μ)/μ
    }

    # For each panel: its axis, and its curves as (label, pair of solutions, question to put to both).
    angle, diameter = ("angle", np.pi), ("x", 0.8)
    equations = {"Dirichlet": dirichlet, "Neumann": neumann, "biharmonic": plate}
    panels = {
        "Dirichlet data, round a circle": (
            angle,
            [(f"r = {r}", dirichlet, round_the_centre(r)) for r in (0.4, 0.6, 0.8)],
        ),
        "Dirichlet data, along a diameter": (
            diameter,
            [(f"from x = {x}", dirichlet, along_a_diameter(x)) for x in (0.0, 0.4, 0.8)],
        ),
        "Neumann data, along a diameter": (
            diameter,
            [(f"from x = {x}", neumann, along_a_diameter(x)) for x in (0.2, 0.5, 0.8)],
        ),
        "Three problems, round r = 0.6": (
            angle,
            [(name, pair, round_the_centre(0.6)) for name, pair in equations.items()],
        ),
        "Elasticity, r = 0.3: radial with radial": (
            angle,
            [(f"α = {alpha:g}", pair, polar(0.3, 0)) for alpha, pair in solids.items()],
        ),
        "Elasticity, r = 0.3: radial with tangential": (
            angle,
            [(f"α = {alpha:g}", pair, polar(0.3, 1)) for alpha, pair in solids.items()],
        ),
    }

    figure, axes = plt.subplots(2, 3, figsize=(12, 6.6), layout="constrained")
    errors = []
    for ax, (title, ((name, reach), curves)) in zip(axes.flat, panels.items(), strict=True):
        dots, line = np.linspace(-reach, reach, 25), np.linspace(-reach, reach, 301)
        for label, (computed, exact), covariance in curves:
            values, right = covariance(computed, dots), covariance(exact, dots)
            (drawn,) = ax.plot(line, covariance(exact, line), linewidth=1.2, label=label)
            ax.plot(dots, values, "o", color=drawn.get_color(), markersize=4, markerfacecolor="white")
            errors.append(np.abs(values - right).max() / np.abs(right).max())
        ax.set(title=title, xlabel=name)
        ax.legend(frameon=False, fontsize="small")
    figure.supylabel("covariance: closed form (lines) and finite elements (circles)", fontsize="medium")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "disc_correlations.png", dpi=110)
    plt.close(figure)
    return {"variance at r = 0.5": dirichlet[0].variance([0.5, 0.0])[0], "largest error": max(errors)}


if __name__ == "__main__":
    for name, value in main(Path("results")).items():
        print(f"{name}: {value:.4g}")
