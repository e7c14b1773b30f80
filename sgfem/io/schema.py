"""The schema of stored files: each kind of object, the class that it is read into, and its members.

The names of the kinds and of their members are the file format: changing one needs a new format version
and a migration. Classes may move and attributes may be renamed, as long as their rows here follow.
"""

from typing import NamedTuple


class Stored(NamedTuple):
    """A class by its dotted name, and its stored members, separated by spaces.

    A member is written from the attribute of its name and read into the constructor argument of its name.
    Where the class calls it something else, write "member=attribute".
    """

    home: str
    members: str

    @property
    def attributes(self) -> dict[str, str]:
        """The attribute, and constructor argument, that holds each member."""
        names = [entry.split("=") for entry in self.members.split()]
        return {pair[0]: pair[-1] for pair in names}


_SCALED = "variance length angles separable"  # the members of every kernel with a length
_MESH = "view info outputs rough poles random_stress"  # the members of every solution on a mesh

KINDS = {
    # random inputs
    "exponential": Stored("sgfem.fields.covariance.formulas.Exponential", _SCALED),
    "squared_exponential": Stored("sgfem.fields.covariance.formulas.SquaredExponential", _SCALED),
    "matern": Stored("sgfem.fields.covariance.formulas.Matern", f"{_SCALED} nu"),
    "cauchy": Stored("sgfem.fields.covariance.formulas.Cauchy", _SCALED),
    "power_law": Stored("sgfem.fields.covariance.formulas.PowerLaw", "a b beta"),
    "sinc_squared": Stored("sgfem.fields.covariance.formulas.SincSquared", _SCALED),
    "kernel_sum": Stored("sgfem.fields.covariance.kernels.StationarySum", "terms"),
    "white_noise": Stored("sgfem.fields.gaussian.WhiteNoise", "intensity components"),
    "gaussian_field": Stored("sgfem.fields.gaussian.GaussianField", "covariance mean components"),
    "channel": Stored("sgfem.fields.inputs.Channel", "input index"),
    "polar": Stored("sgfem.fields.inputs.Polar", "data"),
    "levy_noise": Stored("sgfem.fields.levy.LevyNoise", "gaussian rate jumps drift"),
    # closed forms
    "laplace_disc": Stored("sgfem.analytic.boundary_data.potential.LaplaceDisc", "radius data"),
    "neumann_disc": Stored("sgfem.analytic.boundary_data.potential.NeumannDisc", "radius data"),
    "biharmonic_disc": Stored("sgfem.analytic.boundary_data.potential.BiharmonicDisc", "radius value slope"),
    "laplace_ball": Stored("sgfem.analytic.boundary_data.potential.LaplaceBall", "radius data"),
    "laplace_half_plane": Stored("sgfem.analytic.boundary_data.potential.LaplaceHalfPlane", "data"),
    "laplace_half_space": Stored("sgfem.analytic.boundary_data.potential.LaplaceHalfSpace", "data dim"),
    "lame_disc": Stored("sgfem.analytic.boundary_data.lame.LameDisc", "radius lam mu data"),
    "lame_half_plane": Stored("sgfem.analytic.boundary_data.lame.LameHalfPlane", "lam mu data"),
    "analytic_derivative": Stored(
        "sgfem.analytic.boundary_data.boundary_solution.Derived", "solution quantity"
    ),
    "ornstein_uhlenbeck": Stored(
        "sgfem.analytic.levy_forcing.ornstein_uhlenbeck.OrnsteinUhlenbeck", "rate forcing"
    ),
    "levy_process": Stored("sgfem.analytic.levy_forcing.levy_process.LevyProcess", "forcing"),
    "helmholtz_space": Stored(
        "sgfem.analytic.levy_forcing.helmholtz.HelmholtzSpace", "dim wavenumber source leading"
    ),
    # finite-element solutions
    "exact_solution": Stored("sgfem.solutions.exact.ExactSolution", f"{_MESH} response"),
    "chaos_solution": Stored("sgfem.solutions.chaos.ChaosSolution", f"{_MESH} coefficients basis noise"),
    "sampled_solution": Stored("sgfem.solutions.sampled.SampledSolution", f"{_MESH} ensemble witness"),
    "multilevel_solution": Stored(
        "sgfem.solutions.sampled.MultilevelSolution", f"{_MESH} fine coarse changes"
    ),
    "corrected_solution": Stored(
        "sgfem.solutions.corrected.CorrectedSolution",
        f"{_MESH} coefficients basis solved controls remainders factor kept normals weights noise",
    ),
    "von_mises_solution": Stored("sgfem.solutions.von_mises.VonMisesSolution", f"{_MESH} stress_field"),
    "complex_solution": Stored("sgfem.solutions.complex.ComplexSolution", "parts info outputs"),
    "linear_output": Stored(
        "sgfem.solutions.output_statistics.LinearOutput", "average spread jumps known highest"
    ),
    "chaos_output": Stored("sgfem.solutions.output_statistics.ChaosOutput", "coefficients basis noise"),
    "corrected_output": Stored(
        "sgfem.solutions.corrected.CorrectedOutput",
        "coefficients basis solved controls weights errors noise varies",
    ),
    "sampled_output": Stored("sgfem.solutions.output_statistics.SampledOutput", "samples replicates varies"),
    "multilevel_output": Stored("sgfem.solutions.output_statistics.MultilevelOutput", "fine coarse varies"),
    "extrapolated_output": Stored("sgfem.solutions.extrapolation.ExtrapolatedOutput", "fine coarse varies"),
    "complex_output": Stored("sgfem.solutions.complex.ComplexOutput", "real imag"),
    # their parts
    "space": Stored("sgfem.fem.space.Space", "mesh order components broken"),
    "view": Stored("sgfem.fem.evaluation.View", "space shape table elastic=material hooke"),
    "elastic": Stored("sgfem.fem.evaluation.Constitutive", "strains stress_space moduli lateral random"),
    "roughness": Stored("sgfem.fem.roughness.Roughness", "name space nodes dimension singularity jumps"),
    "pole": Stored("sgfem.fem.poles.Pole", "name point radius"),
    "system": Stored(
        "sgfem.fem.system.System",
        "matrix fixed trace trace_mass floating=nullspace coarsening earlier coupling"
        " frames ambient ambient_mass",
    ),
    "floating": Stored("sgfem.fem.constraints.Nullspace", "motions measures"),
    "coarsening": Stored("sgfem.linalg.inverse.Coarsening", "smooth_modes coarse definite sites"),
    "response": Stored("sgfem.stochastic.response.Response", "mean system noises"),
    "noise": Stored("sgfem.stochastic.noise.Noise", "name loads root gaussian captured"),
    "jumps": Stored("sgfem.stochastic.noise.Jumps", "name loads root gaussian captured exposure law"),
    "dense_root": Stored("sgfem.fields.sampling.roots.DenseRoot", "matrix error"),
    "sum_root": Stored("sgfem.fields.sampling.roots.SumRoot", "terms error"),
    "kriged_root": Stored("sgfem.fields.sampling.roots.KrigedRoot", "joint weights noise error"),
    "circulant_root": Stored(
        "sgfem.fields.sampling.roots.CirculantRoot",
        "periods nodes slots amplitudes interpolation nugget error",
    ),
    "sequential_root": Stored("sgfem.fields.sampling.roots.VecchiaRoot", "regression noise places error"),
    "block_root": Stored(
        "sgfem.fields.sampling.block_root.BlockRoot", "firsts starts pools weights repeats scale hidden error"
    ),
    "atoms": Stored("sgfem.fields.jumps.Atoms", "sizes weights"),
    "gamma_jumps": Stored("sgfem.fields.jumps.GammaJumps", "scale"),
    "jump_density": Stored("sgfem.fields.jumps.TabulatedJumps", "centres halves series moments"),
    "levy_measure": Stored("sgfem.fields.levy_measure.LevyMeasure", "density dust atoms"),
    "basis": Stored("sgfem.chaos.basis.Basis", "terms families names groups"),
    "index_set": Stored("sgfem.chaos.indices.IndexSet", "indices"),
    "family": Stored(
        "sgfem.chaos.families.Family", "kind mean std lower upper shape max_degree quantiles a b"
    ),
    "ensemble": Stored("sgfem.solutions.moments.Ensemble", "moments kept watched histories lane_sums"),
    "moments": Stored("sgfem.solutions.moments.Moments", "count mean products"),
    # what a checkpoint holds
    "plan": Stored("sgfem.methods.galerkin.adaptive.Plan", "control history obstacle covariance_error"),
    "control": Stored("sgfem.methods.galerkin.control.Control", "directions chaos gauges"),
    "expansion": Stored("sgfem.methods.expansions.Expansion", "basis unknowns stresses outputs iterations"),
    "gauge": Stored(
        "sgfem.methods.galerkin.gauges.Gauge", "name is_output is_quiet rows shares relief noise may_jump"
    ),
    "tally": Stored("sgfem.methods.sampling.statistics.SampleStatistics", "fields outputs"),
}
