"""What `kind` may be in a case file. The other keys come from the signature of the thing that it names."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from operator import attrgetter

from sgfem import checks
from sgfem.errors import InputError


def snake_case(name: str) -> str:
    return re.sub("(?<=[a-z])([A-Z])", r"_\1", name).lower()


@dataclass(frozen=True)
class Category:
    """The public names of a module that may stand in one sort of place."""

    noun: str
    names: str
    module: str = "sgfem"

    @property
    def kinds(self) -> dict[str, str]:
        return {snake_case(name): name for name in self.names.split()}

    def constructor(self, kind: object) -> Callable[..., object]:
        if not isinstance(kind, str) or kind not in self.kinds:
            hint = checks.suggestion(kind, self.kinds)
            raise InputError(f"there is no {self.noun} of the kind {kind!r:.80}. {hint}")
        return attrgetter(self.kinds[kind])(import_module(self.module))


MESHES = Category("mesh", "box disc ball half_plane half_space")
EQUATIONS = Category("equation", "Diffusion Elasticity Biharmonic Helmholtz")
METHODS = Category("method", "Exact Galerkin Collocation MonteCarlo Multilevel")
OUTPUTS = Category("output", "Integral PointValue Flux Compliance Stress VonMises MaxVonMises")
KERNELS = Category("kernel", "Exponential SquaredExponential Matern Cauchy PowerLaw SincSquared Modes")
_INPUT_NAMES = """
    WhiteNoise GaussianField GaussianField.from_spectrum
    LognormalField LognormalField.from_moments LognormalField.from_window
    AffineField MatrixField LevyNoise LevyNoise.gamma LevyNoise.from_density Isotropic Polar
    PerCell Raster Raster.read
"""
INPUTS = Category("input", _INPUT_NAMES)
_CONTINUOUS = "Uniform Normal Beta Gamma LogNormal Exponential TruncNormal Triangle Laplace Weibull"
DISTRIBUTIONS = Category(
    "distribution", f"{_CONTINUOUS} LogUniform Gumbel DiscreteUniform Binomial", "sgfem.cli.distributions"
)

# Keywords that take something other than an input.
CATEGORY_OF = {"covariance": KERNELS, "distribution": DISTRIBUTIONS, "jumps": DISTRIBUTIONS}
# Keywords that the command fills in.
SUPPLIED = {
    "mesh": "it comes from the table [mesh]",
    "probes": "they come from the table [probes]",
    "checkpoint": "it is kept in the folder given to --out",
}
