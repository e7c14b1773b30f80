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
    "exact_solution": "sgfem.solutions.exact.ExactSolution",
    "chaos_solution": "sgfem.solutions.chaos.ChaosSolution",
    "sampled_solution": "sgfem.solutions.sampled.SampledSolution",
    "multilevel_solution": "sgfem.solutions.sampled.MultilevelSolution",
    "von_mises_solution": "sgfem.solutions.von_mises.VonMisesSolution",
    "complex_solution": "sgfem.solutions.complex.ComplexSolution",
    "linear_output": "sgfem.solutions.scalars.LinearOutput",
    "chaos_output": "sgfem.solutions.scalars.ChaosOutput",
    "sampled_output": "sgfem.solutions.scalars.SampledOutput",
    "multilevel_output": "sgfem.solutions.scalars.MultilevelOutput",
    "complex_output": "sgfem.solutions.complex.ComplexOutput",
    # their parts
    "space": "sgfem.equations.space.Space",
    "view": "sgfem.equations.view.View",
    "elastic": "sgfem.equations.view.Elastic",
    "roughness": "sgfem.equations.roughness.Roughness",
    "system": "sgfem.equations.system.System",
    "floating": "sgfem.equations.system.Floating",
    "coarsening": "sgfem.linalg.inverse.Coarsening",
    "response": "sgfem.solutions.exact.Response",
    "noise": "sgfem.equations.noise.Noise",
    "jumps": "sgfem.equations.noise.Jumps",
    "dense_root": "sgfem.fields.roots.DenseRoot",
    "circulant_root": "sgfem.fields.roots.CirculantRoot",
    "sequential_root": "sgfem.fields.roots.SequentialRoot",
    "atoms": "sgfem.fields.jumps.Atoms",
    "gamma_jumps": "sgfem.fields.jumps.GammaJumps",
    "jump_density": "sgfem.fields.jumps.Density",
    "basis": "sgfem.chaos.basis.Basis",
    "index_set": "sgfem.chaos.indices.IndexSet",
    "family": "sgfem.chaos.families.Family",
    "ensemble": "sgfem.solutions.moments.Ensemble",
    "moments": "sgfem.solutions.moments.Moments",
    "tally": "sgfem.methods.sampling.Tally",
}
