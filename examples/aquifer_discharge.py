"""How much groundwater reaches a river past a pumping well, when the ground is uncertain.

The problem is that of aquifer.toml, in metres and seconds. One Galerkin solve gives the distribution of the
discharge, its Sobol indices and a map of probabilities. Monte Carlo, on the untruncated field, checks it.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import sgfem as sg

MESH = Path(__file__).parent.parent / "meshes" / "aquifer.msh"
RECHARGE, PUMPING, LEVEL = 8e-9, 0.025, 22.0


def main(out: Path) -> dict[str, float]:
    # The median conductivity differs between the two deposits, and one random field multiplies both.
    kernel = sg.Matern(variance=0.4, length=300.0, nu=2.5)
    flow = sg.Diffusion(
        sg.read_mesh(MESH),
        conductivity=sg.LognormalField(kernel, scale={"sand": 2e-3, "gravel": 5e-3}),
        source=RECHARGE,
        dirichlet={"river": 20.0, "upland": 26.0},
        neumann={"well": -PUMPING / (2 * np.pi * 5)},
    )
    outputs = {"river": sg.Flux("river"), "upland": sg.Flux("upland")}
    head = sg.solve(flow, sg.Galerkin(modes=12, degree=3), outputs)
    discharge = head.outputs["river"]
    sampled = sg.solve(flow, sg.MonteCarlo(samples=600, seed=1), outputs).outputs["river"]

    figure, ((spread, chance), (density, sobol)) = plt.subplots(2, 2, figsize=(12, 7.4), layout="constrained")
    head.plot("std", ax=spread, title="Head (m)")
    head.plot("exceedance", level=LEVEL, ax=chance, title="Head (m)")
    density.hist(sampled.samples, bins=25, density=True, histtype="step", color="0.4", label="Monte Carlo")
    discharge.plot("density", ax=density, title="Discharge into the river")
    density.set(xlabel="m³/s")
    discharge.plot("sobol", ax=sobol, title="Sobol indices of the discharge")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "aquifer_discharge.png", dpi=110)
    plt.close(figure)
    return {
        "mean discharge": discharge.mean,
        "standard deviation": discharge.std,
        "chance that the river loses water": 1 - float(discharge.exceedance(0.0)),
        "mean inflow from the upland": -head.outputs["upland"].mean,
        "sampled mean": sampled.mean,
        "its standard error": sampled.standard_error,
        "sampled standard deviation": sampled.std,
    }


if __name__ == "__main__":
    for name, value in main(Path("results")).items():
        print(f"{name}: {value:.4g}")
