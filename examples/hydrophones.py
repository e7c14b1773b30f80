"""The coherence of ambient noise between two hydrophones, after de Brucq and Olivier (1984).

Sources everywhere drive the damped wave equation Δp − p_tt/c² + (b/c)·Δp_t = noise, which at one frequency is
a Helmholtz equation. Here the sea is a plane, and its damping b is far above that of water, so that a mesh
of a few wavelengths hides its walls. Units are metres and seconds.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import sgfem as sg

SPEED, DAMPING, SPACING = 1500.0, 1.5, 10.0


def sea(frequency):
    return sg.analytic.HelmholtzSpace.damped_wave(2, SPEED, DAMPING, 2 * np.pi * frequency, sg.WhiteNoise())


def finite_elements(frequency, noise):
    """The same operator up to a constant factor, with walls three damping lengths beyond the hydrophones."""
    k, gamma = sea(frequency).k, sea(frequency).gamma
    reach = 15 + 3 / gamma
    mesh = sg.box([-reach, -reach], [reach, reach], cells=round(2 * k * reach))
    return sg.solve(sg.Helmholtz(mesh, k - 1j * gamma, noise, {"boundary": 0.0}, order=4))


def coherence(field, distances):
    """Between a hydrophone at x = −15 and others at these distances from it."""
    return field.correlation([-15.0, 0.0], np.outer(np.subtract(distances, 15), [1, 0]))[0].real


def main(out: Path) -> dict[str, float]:
    figure, axes = plt.subplots(2, 2, figsize=(10.5, 8.4), height_ratios=[2, 3], layout="constrained")
    (by_distance, by_frequency), pictures = axes
    circles = {"marker": "o", "linestyle": "", "markersize": 4, "markerfacecolor": "white"}

    frequencies, distances, line = np.arange(50, 201, 25), np.arange(0, 31, 2.0), np.linspace(0, 30, 200)
    computed = {f: coherence(finite_elements(f, sg.WhiteNoise()), distances) for f in frequencies}
    error = max(np.abs(values - coherence(sea(f), distances)).max() for f, values in computed.items())
    for colour, f in zip(["C0", "C1", "C2"], [50, 100, 200], strict=True):
        by_distance.plot(line, coherence(sea(f), line), colour, linewidth=1.2, label=f"{f} Hz")
        by_distance.plot(distances, computed[f], color=colour, **circles)
    band = np.linspace(10, 220, 100)
    for colour, distance in zip(["C3", "C4", "C5"], [4.0, SPACING, 20.0], strict=True):
        exact = [coherence(sea(f), [distance])[0] for f in band]
        by_frequency.plot(band, exact, colour, linewidth=1.2, label=f"{distance:g} m apart")
        dots = [values[distances == distance][0] for values in computed.values()]
        by_frequency.plot(frequencies, dots, color=colour, **circles)
    for ax, name in [(by_distance, "distance (m)"), (by_frequency, "frequency (Hz)")]:
        ax.set(xlabel=name, ylabel="coherence")
        ax.legend(frameon=False)

    # Rare strong sources with rate·jump² = 1 have the covariance of unit white noise, but not its look.
    ticks, rate = np.linspace(-60, 60, 161), 7e-4
    grid = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    noises = {"Gaussian": sg.WhiteNoise(), "Poisson": sg.LevyNoise(rate=rate, jumps=rate**-0.5)}
    numbers = {"coherence at 10 m and 100 Hz": computed[100][distances == SPACING][0], "largest error": error}
    for ax, (name, noise) in zip(pictures, noises.items(), strict=True):
        field = finite_elements(60, noise)
        std = numbers[f"{name} standard deviation"] = field.std([0.0, 0.0])[0]
        picture = field.sample(grid, seed=1)[0].imag.reshape(len(ticks), -1) / std
        drawn = ax.imshow(picture, cmap="RdBu_r", vmin=-3, vmax=3, origin="lower", extent=(-60, 60, -60, 60))
        ax.set(title=f"{name} sources, 60 Hz", xlabel="x (m)", ylabel="y (m)")
    figure.colorbar(drawn, ax=pictures, shrink=0.8, label="Im p / standard deviation of p")
    figure.suptitle("Ambient noise: closed form (lines) and finite elements (circles, maps)")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "hydrophones.png", dpi=110)
    plt.close(figure)
    return numbers


if __name__ == "__main__":
    for name, value in main(Path("results")).items():
        print(f"{name}: {value:.4g}")
