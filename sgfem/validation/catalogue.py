"""The list of cases. Each is a function that fills a `Study`, named as the case but with underscores."""

# The name of each case, with its module in `cases` and its title.
CASES = {
    "laplace-dirichlet-disc": ("boundary_data", "Laplace's equation on the disc, random boundary values"),
    "laplace-neumann-disc": ("boundary_data", "Laplace's equation on the disc, random boundary flux"),
    "biharmonic-disc": ("boundary_data", "The biharmonic equation on the disc, random value and slope"),
    "lame-disc": ("boundary_data", "Elasticity on the disc, random boundary displacement"),
    "laplace-dirichlet-ball": ("boundary_data", "Laplace's equation in the ball, random boundary values"),
    "laplace-half-plane": ("boundary_data", "Laplace's equation on the half-plane, random surface values"),
    "lame-half-plane": ("boundary_data", "Elasticity on the half-plane, random surface displacement"),
    "laplace-half-space": ("boundary_data", "Laplace's equation on the half-space, random surface values"),
    "karhunen-loeve": ("coefficients", "Eigenpairs of the exponential kernel on an interval"),
    "lognormal-reference": ("coefficients", "Galerkin on a square with a lognormal conductivity"),
    "affine-benchmark": ("coefficients", "The affine benchmark of Eigel, Gittelson, Schwab and Zander"),
    "flux-problem": ("coefficients", "Flow through a lognormal bar, against its exact moments"),
    "matrix-traction": ("matrix_fields", "Strain of a random elasticity tensor under a uniform stress"),
    "matrix-displacement": ("matrix_fields", "Stress of a random elasticity tensor under a uniform strain"),
    "matrix-bar": ("matrix_fields", "Mean extension of a bar whose random tensor varies along it"),
    "matrix-laminate": ("matrix_fields", "Mean stress and strain in a laminate of random tensors"),
    "matrix-bounds": ("matrix_fields", "Mean compliance between the Voigt and Reuss bounds"),
    "levy-closed-forms": ("levy_forcing", "Closed forms for Lévy forcing, against reference values"),
    "levy-cumulants": ("levy_forcing", "Gaussian, Poisson and gamma forcing: one covariance, three laws"),
    "helmholtz-1d": ("helmholtz", "Damped waves driven by white noise, on the line"),
    "helmholtz-2d": ("helmholtz", "Damped waves driven by white noise, in the plane"),
    "helmholtz-3d": ("helmholtz", "Damped waves driven by white noise, in space"),
}
