"""How long a spill takes to cross a rough aquifer, from particles that follow the Darcy flux.

Units are metres and days. Each realisation gives its own paths, so a travel time is an output function.
The water that enters the aquifer stays for the pore volume over the discharge on average, whatever the
ground is like, and that checks the tracking.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import sgfem as sg

LENGTH, WIDTH, POROSITY, DROP, MEDIAN = 200.0, 100.0, 0.25, 2.0, 10.0
SPILL, STEP, MOST_STEPS = (0.0, 50.0), 2.5, 400
INLET = np.column_stack([np.zeros(240), (np.arange(240) + 0.5) * WIDTH / 240])


def track(u, starts):
    """The times that particles take to the outlet, and their paths, by midpoint steps of equal length."""

    def velocity(points):
        return u.flux(points.clip(0, [LENGTH, WIDTH])) / POROSITY

    def speed(v):
        return np.linalg.norm(v, axis=1, keepdims=True)

    path, times = [np.array(starts, float)], np.zeros(len(starts))
    while (x := path[-1])[:, 0].min() < LENGTH:
        if len(path) > MOST_STEPS:
            raise RuntimeError("a particle is caught between cells: refine the mesh")
        v = velocity(x)
        v = velocity(x + STEP / 2 * v / speed(v))
        move = STEP * v / speed(v)
        share = ((LENGTH - x[:, :1]) / move[:, :1].clip(1e-9)).clip(0, 1)  # the last step ends at the outlet
        times += (share * STEP / speed(v))[:, 0]
        path.append((x + share * move).clip(0, [LENGTH, WIDTH]).round(9))
    return times, np.array(path)


def main(out: Path) -> dict[str, float]:
    kappa = sg.LognormalField(sg.Matern(variance=0.8, length=(40.0, 15.0), nu=1.5), scale=MEDIAN)
    flow = sg.Diffusion(
        sg.box([0, 0], [LENGTH, WIDTH], [32, 24]), kappa, dirichlet={"left": DROP, "right": 0.0}
    )
    spills = sg.solve(flow, sg.MonteCarlo(256, qmc=True), {"time": lambda u: track(u, [SPILL])[0][0]})
    time = spills.outputs["time"]

    pictures = []  # filled by the output function, which runs in this process

    def residence(u):
        times, paths = track(u, INLET)
        x, y = np.meshgrid(np.linspace(0, LENGTH, 161), np.linspace(0, WIDTH, 81))
        if not pictures:
            pictures.append((u.coefficient(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape), paths))
        return np.average(times, weights=u.flux(INLET)[:, 0])

    checks = sg.solve(
        flow, sg.MonteCarlo(16), {"residence": residence, "discharge": sg.Flux("right")}
    ).outputs
    ratios = checks["residence"].samples * checks["discharge"].samples / (POROSITY * LENGTH * WIDTH)

    figure, (plan, density) = plt.subplots(1, 2, figsize=(12, 3.6), width_ratios=[3, 2], layout="constrained")
    ground, paths = pictures[0]
    image = plan.imshow(ground, norm="log", origin="lower", extent=(0, LENGTH, 0, WIDTH), cmap="cividis")
    plan.plot(paths[:, 5::10, 0], paths[:, 5::10, 1], color="white", linewidth=0.8)
    plan.set(title="Paths in one realisation", xlabel="x (m)", ylabel="y (m)")
    figure.colorbar(image, label="conductivity (m/day)")
    density.hist(time.samples, bins=24, density=True)
    density.set(title="Travel time of the spill", xlabel="days", ylabel="density")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "travel_times.png", dpi=110)
    plt.close(figure)
    return {
        "in uniform ground": POROSITY * LENGTH**2 / (MEDIAN * DROP),
        "median travel time": time.quantile(0.5),
        "exceeded nine times in ten": time.quantile(0.1),
        "largest error of the mean residence time": np.abs(ratios - 1).max(),
    }


if __name__ == "__main__":
    for name, value in main(Path("results")).items():
        print(f"{name}: {value:.4g}")
