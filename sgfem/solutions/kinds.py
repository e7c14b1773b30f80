"""The kinds of object that a file may hold, and the dataclass that each is read into.

A kind's name and the fields of its class are the file format: changing one needs a new
format version and a migration. The class itself may move.
"""

KINDS = {
    # random inputs
    "exponential": "sgfem.fields.kernels.Exponential",
    "squared_exponential": "sgfem.fields.kernels.SquaredExponential",
    "matern": "sgfem.fields.kernels.Matern",
    "cauchy": "sgfem.fields.kernels.Cauchy",
    "power_law": "sgfem.fields.kernels.PowerLaw",
    "sinc_squared": "sgfem.fields.kernels.SincSquared",
    "white_noise": "sgfem.fields.gaussian.WhiteNoise",
    "gaussian_field": "sgfem.fields.gaussian.GaussianField",
    "channel": "sgfem.fields.inputs.Channel",
    "polar": "sgfem.fields.inputs.Polar",
    # closed forms
    # finite-element solutions
}
