"""The Karhunen-Loève expansion W = Σ_j a_j(x)·y_j, with a_j = √λ_j·e_j and uncorrelated y_j of variance 1."""

from functools import partial

from skfem import Mesh

from sgfem import checks
from sgfem.errors import InputError, warn
from sgfem.fields.covariance.kernels import Covariance, Modes, as_kernel
from sgfem.fields.expansions.eigenpairs import Eigenpairs
from sgfem.fields.expansions.eigensolver import MOST_MODES, given_terms, leading_eigenpairs
from sgfem.linalg.threads import serial_blas
from sgfem.mesh.geometry import Geometry
from sgfem.mesh.prepare import prepared
from sgfem.mesh.quadrature import Patches, cell_patches

_ENOUGH = 0.8  # a user is warned if the modes capture less than this share of the variance


def expansion(kernel: Covariance, patches: Patches, modes: int) -> Eigenpairs:
    """Return up to `modes` terms on cells or facets: fewer if the kernel has no more. It never warns."""
    kernel, modes = as_kernel(kernel), checks.count("modes", modes)
    if kernel.channels > 1:
        raise InputError("a kernel of several correlated components has no scalar expansion: use sampling")
    if not len(patches.cells):
        raise InputError("a random field cannot be expanded on an empty part of the mesh")
    if isinstance(kernel, Modes):
        if modes >= len(kernel.functions):
            return given_terms(kernel.values, len(kernel.functions), patches, None)
        return given_terms(partial(kernel.values, count=modes), modes, patches, kernel)
    with serial_blas():
        return leading_eigenpairs(kernel, patches, modes)


def karhunen_loeve(kernel: Covariance, mesh: Mesh, modes: int) -> Eigenpairs:
    """Compute the leading eigenpairs of ∫kernel(x, y)·e(y) dy = λ·e(x) on the domain of a mesh.

    A centred field with this covariance is Σ_j √λ_j·e_j(x)·y_j, with uncorrelated y_j of variance 1. The
    first modes are the same however many are asked for, and their signs depend neither on units nor on the
    mesh. The terms of a `Modes` kernel are its functions in their order; they are not made orthogonal.

    The eigenvalues of an exponential kernel on an interval are right to 1e-7 for 4 modes and 8e-5 for 500.
    Those of Matérn 3/2 on the square are right to 1.4e-4 for 50 modes and about 1e-2 for 500. A rough product
    kernel is the worst case: eigenvalue 180 on the square was off by 15 %, and 50 on the cube by 28 %.

    Parameters
    ----------
    kernel : kernel, GSTools model or function kernel(p, q)
        The covariance of a scalar field.
    mesh : skfem.Mesh
        It only describes the domain, so a coarse mesh delivers any number of modes.
    modes : int
        The number of terms. At most 1,620 can be computed.

    Returns
    -------
    Eigenpairs
        It has `eigenvalues` (modes,), their share `captured` of the variance, and `eigenfunctions(points)`
        and `amplitudes(points)`, each (n, modes).

    Raises
    ------
    InputError
        If the kernel is not a covariance, or has too few eigenvalues above 1e-12 of the first.

    Warns
    -----
    AccuracyWarning
        If the modes capture less than 80 % of the variance.

    Examples
    --------
    >>> import sgfem as sg
    >>> pairs = sg.karhunen_loeve(sg.Exponential(1.0, 1.0), sg.box([0.0], [1.0], [8]), modes=3)
    >>> pairs.eigenvalues.round(4)
    array([0.7388, 0.138 , 0.0451])
    >>> round(pairs.captured, 2), pairs.amplitudes([[0.2], [0.7]]).shape
    (0.92, (2, 3))
    """
    if checks.count("modes", modes) > MOST_MODES and not isinstance(kernel, Modes):
        raise InputError(f"at most {MOST_MODES} modes can be computed, not {modes}: sampling needs none")
    return delivered(expansion(kernel, whole_mesh(mesh), modes), modes)


def whole_mesh(mesh: Mesh) -> Patches:
    """Return the patches of all cells of a user's mesh."""
    return cell_patches(Geometry(prepared(mesh)))


def delivered(result: Eigenpairs, modes: int) -> Eigenpairs:
    """Pass an expansion on to a user, who must hear of missing modes and of missing variance."""
    if result.modes < modes:
        raise InputError(
            f"{modes} modes were asked for, but the kernel has only {result.modes} above rounding on this "
            "domain: ask for no more than that"
        )
    if result.captured < _ENOUGH:
        cure = "Take more modes, or sample the whole field."
        warn(f"{modes} modes capture only {100 * result.captured:.3g} % of the variance. {cure}")
    return result
