"""Values by cell and by pixel, against layers in series, whose resistances add up."""

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sgfem as sg
from sgfem.mesh.refine import refine

LAYERS = np.array([1.0, 4.0, 0.5, 2.0])  # four strips across the unit square
SERIES = 1 / np.mean(1 / LAYERS)
SQUARE, OUT = sg.box([0, 0], [1, 1], 4), {"q": sg.Flux("right")}


def layered(points):
    return LAYERS[(4 * points[:, 0]).astype(int)]


def by_cell(mesh):
    return layered(mesh.p[:, mesh.t].mean(axis=1).T)


def discharge(kappa, mesh=SQUARE, method=None):
    ends = {lambda p: p[:, 0] < 1e-9: 1.0, lambda p: p[:, 0] > 1 - 1e-9: 0.0}
    outputs = {"q": sg.Flux(lambda p: p[:, 0] > 1 - 1e-9)}
    return sg.solve(sg.Diffusion(mesh, kappa, dirichlet=ends), method, outputs).outputs["q"]


@pytest.mark.parametrize(
    "kappa", [sg.PerCell(by_cell(SQUARE)), sg.Raster(LAYERS[:, None], [0, 0], [0.25, 1])]
)
@pytest.mark.parametrize("mesh", [SQUARE, refine(refine(SQUARE))])
def test_layers_in_series(kappa, mesh):
    assert discharge(kappa, mesh).mean == pytest.approx(SERIES)


@pytest.mark.parametrize(("method", "rtol"), [(sg.Galerkin(1, 5), 1e-6), (sg.Multilevel(0.03), 0.07)])
def test_the_scale_of_a_random_field(method, rtol):
    kappa = sg.LognormalField(sg.Modes([0.3]), scale=sg.PerCell(by_cell(SQUARE)))
    assert discharge(kappa, method=method).mean == pytest.approx(SERIES * np.exp(0.045), rel=rtol)


def test_matrices_by_cell():
    tensors = by_cell(SQUARE)[:, None, None] * np.diag([1.0, 9.0])
    assert discharge(sg.PerCell(tensors)).mean == pytest.approx(SERIES)
    ground = sg.MatrixField(sg.PerCell(tensors), 0.01, 5.0)
    assert discharge(ground, method=sg.MonteCarlo(16)).mean == pytest.approx(SERIES, rel=0.02)


def test_sources_and_noises_by_cell():
    rain, fixed = sg.PerCell(by_cell(SQUARE)), {"right": 0.0}
    noise = sg.solve(sg.Diffusion(SQUARE, 1.0, sg.WhiteNoise(rain), fixed, {"top": rain}), outputs=OUT)
    assert (noise.outputs["q"].mean, noise.outputs["q"].variance) == pytest.approx([LAYERS.mean()] * 2)
    assert sg.solve(sg.Diffusion(SQUARE, 1.0, rain, fixed), outputs=OUT).outputs["q"].mean == pytest.approx(
        1.875
    )


def test_a_bar_with_moduli_and_weights_by_cell():
    values, held = by_cell(SQUARE), {"left": (0.0, 0.0)}
    material = sg.Isotropic(young=sg.PerCell(values), poisson=0.0)
    pulled = sg.Elasticity(SQUARE, material, displacement=held, traction={"right": (1.0, 0.0)})
    assert sg.solve(pulled).mean([1.0, 0.5])[0, 0] == pytest.approx(1 / SERIES)
    for weight in ((0.0, sg.PerCell(values)), sg.PerCell(np.outer(values, [0, 1]))):
        hanging = sg.solve(sg.Elasticity(SQUARE, material, weight, held), outputs={"f": sg.Flux("left", 1)})
        assert hanging.outputs["f"].mean == pytest.approx(LAYERS.mean())


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtu", {}),
        ("a.xdmf", {}),
        *(("a.msh", {"file_format": "gmsh22", "binary": binary}) for binary in (True, False)),
        *(("b.msh", {"file_format": "gmsh", "binary": binary}) for binary in (True, False)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*are split")
def test_a_named_array_follows_cells_that_are_split(tmp_path, name, options):
    points = np.array([[x, y, 0.0] for x in np.linspace(0, 1, 5) for y in (0, 1)])
    blocks = [
        ("quad", np.array([[6, 8, 9, 7], [0, 2, 3, 1], [2, 4, 5, 3]])),
        ("triangle", [[4, 6, 7], [4, 7, 5]]),
    ]
    if name == "b.msh":  # meshio writes one block only in that version
        blocks = [("quad", np.vstack([blocks[0][1], [4, 6, 7, 5]]))]
    values = [layered(points[np.array(cells)].mean(axis=1)) for _, cells in blocks]
    data = {"K": values, "tensor": [np.outer(x, np.diag([1.0, 5, 7]).ravel()) for x in values]}
    with np.printoptions(legacy="1.25"):
        meshio.write(tmp_path / name, meshio.Mesh(points, blocks, cell_data=data), **options)
    mesh = sg.read_mesh(tmp_path / name)
    assert "cell data: K, tensor" in repr(mesh)
    for own, kappa in ((mesh, "K"), (refine(mesh), "K"), (mesh, "tensor")):
        assert discharge(sg.PerCell(kappa), own).mean == pytest.approx(SERIES)
    with pytest.raises(sg.InputError, match="Did you mean 'tensor'"):
        discharge(sg.PerCell("tenser"), mesh)


@pytest.mark.parametrize(("name", "entries"), [("a.vtu", [9, 8, 7, 1, 3, 2]), ("a.xdmf", [9, 1, 2, 8, 3, 7])])
def test_each_format_has_its_own_order_in_a_symmetric_tensor(tmp_path, name, entries):
    cell = [("tetra", [[0, 1, 2, 3]])]
    meshio.write(
        tmp_path / name, meshio.Mesh(np.eye(4, 3), cell, cell_data={"K": [[np.array(entries, float)]]})
    )
    tensor = sg.PerCell("K").on(sg.read_mesh(tmp_path / name), "K")(np.full((1, 3), 0.25))
    assert tensor.tolist() == [[[9, 1, 2], [1, 8, 3], [2, 3, 7]]]


@pytest.mark.parametrize(
    ("kappa", "message"),
    [
        (lambda: sg.PerCell(np.ones(8)), "8 values for the mesh's 32 cells"),
        (lambda: sg.PerCell(by_cell(SQUARE) - 1), "must be positive"),
        (lambda: sg.PerCell("K"), "no cell data 'K'"),
        (lambda: sg.PerCell([1.0, np.nan]), "finite"),
        (lambda: sg.Raster(np.ones((2, 2)), [0, 0], 0.4), "outside the raster"),
        (lambda: sg.Raster(np.ones((2, 2)), [0, 1], [0.5, -0.5]), "north to south"),
        (lambda: sg.Raster(np.ones((2, 2)), [0, 0, 0], 0.5), "one axis"),
        (
            lambda: sg.Raster(np.pad([[np.nan]], 500, constant_values=1), [0, 0], 0.001),
            r"no data at \(0.5005,",
        ),
    ],
)
def test_refusals(kappa, message):
    with pytest.raises(sg.InputError, match=message):
        discharge(kappa())


def test_pixels_without_data_may_touch_the_mesh():
    heads = sg.Raster(np.pad([[3.0]], 1, constant_values=np.nan), [-1, -1], 1.0)
    assert sg.solve(sg.Diffusion(SQUARE, heads, dirichlet={"boundary": heads})).mean(
        [0.5, 0.5]
    ) == pytest.approx(3)


GRID = "ncols 3\nnrows 2\nxllcorner 10\nyllcorner 20\ncellsize 2\nNODATA_value -9999\n1.5 2 -9999\n4 5 6.5\n"


@pytest.mark.parametrize(
    "content",
    [
        GRID.encode(),
        GRID.upper().replace("\n", "\r\n").replace(" ", "\t").encode("utf-16"),
        GRID.replace("corner 10", "center 11").replace("corner 20", "center 21").encode(),
        GRID.replace("cellsize 2", "dx 2\ndy 2").replace("-9999\n4", "-9999 4\n").encode(),
        GRID.replace(".", ",").replace("NODATA_value -9999\n", "").encode("utf-8-sig"),
        GRID.replace("-9999", "nan").encode(),
        GRID.replace("value -9999", "value -3.4028234663852886e+38")
        .replace("-9999", "-3.402823e+38")
        .encode(),
    ],
)
def test_a_grid_as_programs_write_it(tmp_path, content):
    (tmp_path / "k.asc").write_bytes(content)
    raster = sg.Raster.read(tmp_path / "k.asc")
    assert raster([[10.1, 20.1], [15.9, 21.9], [11.9, 22.1]]).tolist() == [4, 6.5, 1.5]
    assert raster.gaps().tolist() == [[15, 23]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRID[:-5], "5 values, not the 2 × 3"),
        (GRID.replace("4 5", "4 five"), "line 8 has 'five'"),
        (GRID.replace("1.5", "1,5"), "line 7|both decimal"),
        (GRID.replace("cellsize 2\n", ""), "starts with ncols"),
        (GRID.replace("cellsize", "pixel"), "line 5 has the heading 'pixel'"),
    ],
)
def test_a_damaged_grid(tmp_path, text, message):
    (tmp_path / "k.asc").write_text(text)
    with pytest.raises(sg.InputError, match=message):
        sg.Raster.read(tmp_path / "k.asc")


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.lists(st.integers(1, 4), min_size=1, max_size=3), st.floats(-1e6, 1e6), st.floats(1e-2, 1e3))
def test_a_raster_gives_each_pixel_at_its_centre(shape, origin, spacing):
    values = np.arange(np.prod(shape)).reshape(shape)
    centres = origin + (np.argwhere(values >= 0) + 0.5) * spacing
    assert np.array_equal(sg.Raster(values, [origin] * len(shape), spacing)(centres), values.ravel())
