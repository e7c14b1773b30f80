"""How likely a strip footing is to settle too far, on a layer whose stiffness varies from place to place.

The footing is flexible and 2 m wide, and carries 200 kPa. The layer is 6 m deep, on rough rock. Its modulus
is lognormal, with a mean of 30 MPa and a coefficient of variation of 0.4. Units are metres and kilopascals.
"""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import ndtri

import sgfem as sg

PRESSURE, MODULUS, VARIATION = 200.0, 30e3, 0.4
ALLOWED = np.array([20.0, 25.0, 30.0, 35.0, 40.0, 50.0, 60.0])  # mm
TARGET = 2.9  # the index that EN 1990 gives for irreversible serviceability, over one year


def footing(lengths: list[float]) -> sg.Elasticity:
    variance = np.log1p(VARIATION**2)
    modulus = sg.LognormalField(sg.Exponential(variance, lengths), scale=MODULUS * np.exp(-variance / 2))
    return sg.Elasticity(
        sg.box([-8, -6], [8, 0], [32, 12]),
        sg.Isotropic(young=modulus, poisson=0.3),
        displacement={"bottom": (0.0, 0.0), "left": (0.0, None), "right": (0.0, None)},
        pressure={(lambda p: (np.abs(p[:, 0]) <= 1) & (p[:, 1] == 0)): PRESSURE},
    )


def main(out: Path) -> dict[str, float]:
    layered, centre = footing([8.0, 1.5]), sg.PointValue([0.0, 0.0], component=1)
    chances = [sg.probability(layered, centre, below=-allowed / 1000) for allowed in ALLOWED]
    indices = np.array([chance.index for chance in chances])

    # If the whole layer had one random modulus, the settlement would be lognormal too.
    uniform = replace(layered, material=sg.Isotropic(young=MODULUS, poisson=0.3))
    nominal, deviation = -1000 * sg.solve(uniform).mean([0.0, 0.0])[0, 1], np.log1p(VARIATION**2) ** 0.5
    one_modulus = np.log(ALLOWED / nominal) / deviation - deviation / 2
    sampled = sg.solve(layered, sg.MonteCarlo(2048, keep=0), {"centre": centre}).outputs["centre"]

    figure, panel = plt.subplots(figsize=(6.5, 4.2), layout="constrained")
    panel.plot(ALLOWED, indices, "o-", label="correlation lengths of 8 m and 1.5 m")
    panel.plot(ALLOWED, one_modulus, "--", label="one modulus for the whole layer")
    panel.axhline(TARGET, color="0.5", linewidth=0.8, label=f"target {TARGET}")
    panel.set(xlabel="allowed settlement (mm)", ylabel="reliability index", title="A strip footing")
    panel.legend(frameon=False)
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "footing_settlement.png", dpi=110)
    plt.close(figure)
    chances[-2].plot(out / "footing_ground.png", title=f"a settlement of {ALLOWED[-2]:g} mm")
    return {
        "settlement under the mean modulus (mm)": nominal,
        **{f"index for {allowed:g} mm": index for allowed, index in zip(ALLOWED, indices, strict=True)},
        f"sampled index for {ALLOWED[0]:g} mm": -ndtri(np.mean(sampled.samples < -ALLOWED[0] / 1000)),
        "settlement to allow for the target (mm)": np.interp(TARGET, indices, ALLOWED),
        "the same with one modulus (mm)": nominal * np.exp(deviation * (TARGET + deviation / 2)),
    }


if __name__ == "__main__":
    for name, value in main(Path("results")).items():
        print(f"{name}: {value:.4g}")
