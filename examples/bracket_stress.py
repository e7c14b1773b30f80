"""The scatter of stress in a steel bracket whose elasticity tensor is one of Soize's random fields.

The problem is that of bracket.toml, in metres and pascals. The material is isotropic on average, but
anisotropic at each point of each sample. The correlation length is short, so sampling is the method.
"""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt

import sgfem as sg

MESH = Path(__file__).parent.parent / "meshes" / "bracket.msh"
HOT_SPOT, LIMIT = [0.04, 0.025, 0.079], 8e7  # on top, above the end of the fillet


def main(out: Path) -> dict[str, float]:
    steel = sg.Isotropic(young=210e9, poisson=0.3)
    bracket = sg.Elasticity(
        sg.read_mesh(MESH),
        material=sg.MatrixField(steel, dispersion=0.2, lengths=0.02),
        displacement={"fixed": (0.0, 0.0, 0.0)},
        traction={"loaded": (0.0, 0.0, -4e6)},  # 4 kN, downwards
    )
    outputs = {"compliance": sg.Compliance(), "stress": sg.VonMises(HOT_SPOT)}
    u = sg.solve(bracket, sg.MonteCarlo(samples=128, seed=1), outputs)
    compliance, stress = u.outputs["compliance"], u.outputs["stress"]

    # A random material is softer on average than its mean tensor, by at most the factor 1/(1 − δ²).
    nominal = sg.solve(replace(bracket, material=steel), outputs=outputs).outputs["compliance"].mean

    figure = plt.figure(figsize=(12, 8), layout="constrained")
    sample, scatter, chance = (figure.add_subplot(2, 2, i, projection="3d") for i in (1, 2, 3))
    von_mises = u.von_mises()
    von_mises.plot("sample", ax=sample, title="von Mises stress (Pa)")
    von_mises.plot("std", ax=scatter, title="von Mises stress (Pa)")
    von_mises.plot("exceedance", level=LIMIT, ax=chance, title="von Mises stress (Pa)")
    stress.plot("density", ax=figure.add_subplot(2, 2, 4), title="von Mises stress (Pa) above the fillet")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "bracket_stress.png", dpi=110)
    plt.close(figure)
    return {
        "mean stress above the fillet": stress.mean,
        "its standard deviation": stress.std,
        "chance that it exceeds 80 MPa": float(stress.exceedance(LIMIT)),
        "mean compliance / nominal": compliance.mean / nominal,
        "its standard error": compliance.standard_error / nominal,
    }


if __name__ == "__main__":
    for name, value in main(Path("results")).items():
        print(f"{name}: {value:.4g}")
