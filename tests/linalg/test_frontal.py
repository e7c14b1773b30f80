"""The factor in dense blocks, against dense algebra."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial import KDTree

import sgfem as sg
from sgfem.linalg.dissection import Dissection
from sgfem.linalg.frontal import FrontalCholesky
from sgfem.linalg.lanes import as_block


def springs(points, reach, rng):
    """A positive definite matrix that joins the points within reach of each other."""
    i, j = KDTree(points).query_pairs(reach, output_type="ndarray").T
    links = sp.csr_array((rng.uniform(0.1, 1, len(i)), (i, j)), (len(points),) * 2)
    links = links + links.T
    return sp.csr_array(sp.diags_array(links.sum(axis=1) + 0.01) - links)


@pytest.mark.parametrize("seed", range(6))
def test_it_solves_like_dense_algebra(seed):
    """The graphs run from dust to one piece, with one to three rows at a site."""
    rng = np.random.default_rng(seed)
    sites = np.repeat(rng.random((300, 3)), rng.integers(1, 4, 300), axis=0)
    matrix, free = springs(sites, 0.05 * (1 + seed), rng), rng.random(len(sites)) < 0.9
    b = rng.standard_normal((len(sites), 40))
    expected = np.zeros(b.shape)
    expected[free] = np.linalg.solve(matrix.toarray()[free][:, free], b[free])
    x, factor = as_block(b), FrontalCholesky(matrix, Dissection(matrix, free, sites))
    pickle.loads(pickle.dumps(factor))(x, x)
    np.testing.assert_allclose(x[:, :40], expected, atol=1e-9)


def test_a_bar_is_cut_at_its_waist():
    x, y, z = points = np.indices((21, 7, 7)).reshape(3, -1)
    points = points.T[(x != 9) | ((y < 2) & (z < 2))].astype(float)
    matrix = springs(points, 1.1, np.random.default_rng(0))
    dissection = Dissection(matrix, np.ones(len(points), bool), points)
    assert dissection.fronts[-1].stop - dissection.fronts[-1].start == 4


def test_an_indefinite_matrix_is_refused():
    rng = np.random.default_rng(0)
    points = rng.random((400, 3))
    matrix = sp.csr_array(springs(points, 0.2, rng) - sp.eye_array(400))
    with pytest.raises(sg.ConvergenceError, match="not positive definite"):
        FrontalCholesky(matrix, Dissection(matrix, np.ones(400, bool), points))
