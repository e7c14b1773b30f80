"""Values on a grid of pixels, and the ESRI ASCII files that hold them."""

import os
import re
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import binary_dilation

from sgfem import checks
from sgfem.aliases import Array, FilePath
from sgfem.errors import InputError
from sgfem.mesh.geometry import shown
from sgfem.text import read_text

_EDGE = 1e-6  # of a pixel: a point this near to its edge may count as in it
_MAX_BYTES = 10**9
_KEYS = "ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter", "cellsize", "dx", "dy"
_HEADING = re.compile(r"\s*(?!nan\b|inf)([a-z]\w*)[ \t]+(\S+)[ \t]*\n", re.IGNORECASE)
_FIRST_HEADING = re.compile(
    rf"^[ \t]*(?:{'|'.join(_KEYS)}|nodata_value)([ \t,])", re.IGNORECASE | re.MULTILINE
)
_TITLE = 10_000  # characters above the header, which are skipped
_DECIMAL_COMMA = r"(?<!\d)0,|\d{4},|,(?!\d{3}(?!\S))"  # one that cannot set thousands apart


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Raster:
    """A function of position that is constant in each pixel. It serves wherever a function does.

    A coefficient is read at the quadrature points, so it needs cells that are about as small as the pixels.
    A point outside the raster, or in a pixel without data, is an error.

    Parameters
    ----------
    values : array with one axis for each coordinate
        `values[i, j]` is the pixel i along x and j along y. NaN marks one that has no data.
    origin : (dim,) array_like
        The lowest corner of the first pixel, not its centre.
    spacing : float or (dim,) array_like
        The size of a pixel.

    Examples
    --------
    >>> import sgfem as sg
    >>> ground = sg.Raster([[1.0, 2.0], [3.0, 4.0]], origin=[0, 0], spacing=10.0)
    >>> ground([[15.0, 5.0]])
    array([3.])
    """

    values: Array
    origin: Array
    spacing: Array

    def __init__(self, values: ArrayLike, origin: ArrayLike, spacing: ArrayLike) -> None:
        try:
            pixels: Array = np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"the values of a raster must be an array of numbers ({error})") from None
        corner, sizes = np.atleast_1d(checks.finite("origin", origin)), checks.finite("spacing", spacing)
        if not pixels.size or corner.shape != (pixels.ndim,) or sizes.shape not in ((), corner.shape):
            shapes = f"{pixels.shape}, {corner.shape} and {sizes.shape}"
            raise InputError(
                "a raster needs one axis of values for each coordinate of origin and spacing, but they have "
                f"the shapes {shapes}"
            )
        if sizes.min() <= 0:
            cure = "If the rows of an image run from north to south, give np.flipud(image).T"
            raise InputError(f"spacing must be positive, not {spacing!r}. {cure}")
        pixels[np.isinf(pixels)] = np.nan
        for name, value in (("values", pixels), ("origin", corner), ("spacing", sizes + 0 * corner)):
            object.__setattr__(self, name, value)

    @classmethod
    def read(cls, path: FilePath) -> Self:
        """Read an ESRI ASCII grid, as GIS programs write it with the suffix `.asc`.

        Its coordinates are taken as they are, so they must be those of the mesh.

        Parameters
        ----------
        path : str or path
            The file. Pixels that hold its `NODATA_value`, by default −9999, have no data.
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must be the name of a raster file, not {path!r:.80}")
        text = read_text(Path(os.path.expanduser(path)), _MAX_BYTES)
        try:
            return cls(*_parse(text))
        except InputError as error:
            raise InputError(f"cannot read the raster {path}: {error}") from None

    def __call__(self, points: ArrayLike) -> Array:
        """The values (n,) at points (n, dim)."""
        at = checks.as_points(points, len(self.origin))
        steps, shape = (at - self.origin) / self.spacing, np.array(self.values.shape)
        if (outside := ((steps < -_EDGE) | (steps > shape + _EDGE)).any(axis=1)).any():
            extent = f"{shown(self.origin)} to {shown(self.origin + shape * self.spacing)}"
            raise InputError(f"the point {shown(at[outside][0])} lies outside the raster, from {extent}")
        found = np.full(len(at), np.nan)
        for nudge in product((_EDGE, -_EDGE), repeat=len(shape)):  # an edge belongs to a pixel that has data
            gaps = np.isnan(found)
            pixels = np.floor(steps[gaps] + nudge).astype(int).clip(0, shape - 1)
            found[gaps] = self.values[tuple(pixels.T)]
        if (gaps := np.isnan(found)).any():
            cure = "fill the gap, or keep the mesh off it"
            raise InputError(f"the raster has no data at {shown(at[gaps][0])}: {cure}")
        return found

    def gaps(self) -> Array:
        """The centres (n, dim) of the pixels that have no data and lie next to one that has."""
        missing = np.isnan(self.values)
        return self.origin + (np.argwhere(missing & binary_dilation(~missing)) + 0.5) * self.spacing

    def __repr__(self) -> str:
        size = " × ".join(map(str, self.values.shape))
        return f"Raster(<{size} pixels>, origin={self.origin.tolist()}, spacing={self.spacing.tolist()})"


def _numbers(text: str, first_line: int) -> Array:
    """The numbers in a text, which white space parts. If none has a decimal point, a comma is one."""
    rows, commas = [], "." not in text
    for number, line in enumerate(text.split("\n"), first_line):
        words = (line.replace(",", ".") if commas else line).split()
        try:
            rows.append(np.array(words, float))
        except ValueError:
            found = line.split()[next(i for i, word in enumerate(words) if not _is_number(word))]
            hint = ". Part the values by spaces, and use one decimal mark throughout" if "," in found else ""
            raise InputError(f"line {number} has {found!r:.40}, which is not a number{hint}") from None
    return np.concatenate(rows)


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def _pixels(text: str, first_line: int, count: float) -> Array:
    """The values below the header, where a comma may part them, or be a decimal mark."""
    if "," in text and len(text.replace(",", " ").split()) == count:
        return _numbers(text.replace(",", " "), first_line)
    grouped = re.search(r"(?<!\S)-?[1-9]\d{0,2},\d{3}(?!\S)", text) if "," in text else None
    # A program that writes three decimals writes them for every value.
    if grouped and not re.search(_DECIMAL_COMMA, text) and re.search(r"(?<!\S)[1-9]\d{0,2}(?!\S)", text):
        line = first_line + text.count("\n", 0, grouped.start())
        cure = "Write decimals with a point, and thousands without a separator"
        raise InputError(f"line {line} has {grouped[0]!r}, whose comma may set thousands apart. {cure}")
    return _numbers(text, first_line)


def _parse(text: str) -> tuple[Array, list[float], list[float]]:
    """The values, origin and spacing of an ESRI ASCII grid, whose rows run from north to south."""
    header: dict[str, float] = {}
    text = text.replace(";", " ")
    first = _FIRST_HEADING.search(text, 0, _TITLE)
    if first and first[1] == ",":  # saved as CSV, where short rows are filled up with commas
        text = text.replace(",", " ")
    at = first.start() if first else 0
    while line := _HEADING.match(text, at):
        key, at = line[1].lower().replace("centre", "center"), line.end()
        number = text.count("\n", 0, at)
        if key not in (*_KEYS, "nodata_value") or key in header:
            raise InputError(f"line {number} has the heading {line[1]!r:.40}, which is unknown or repeated")
        header[key] = _numbers(line[2], number)[0]
    spacing = [header.get(key, header.get("cellsize", np.nan)) for key in ("dx", "dy")]
    origin = [
        header.get(f"{axis}llcorner", header.get(f"{axis}llcenter", np.nan) - size / 2)
        for axis, size in zip("xy", spacing, strict=True)
    ]
    rows, columns = (header.get(key, np.nan) for key in ("nrows", "ncols"))
    if not np.isfinite([rows, columns, *spacing, *origin]).all():
        wanted = "ncols, nrows, xllcorner, yllcorner and cellsize, each on a line with its number"
        raise InputError(f"an ESRI ASCII grid starts with {wanted}. Convert other formats with GDAL")
    values = _pixels(text[at:], text.count("\n", 0, at) + 1, rows * columns)
    if len(values) != rows * columns or rows % 1 or columns % 1 or rows < 1:
        raise InputError(f"it holds {len(values):,} values, not the {rows:g} × {columns:g} that it announces")
    # The header and the pixels may round a huge mark to different digits.
    values[np.isclose(values, header.get("nodata_value", -9999.0), rtol=1e-6, atol=0)] = np.nan
    return values.reshape(int(rows), int(columns))[::-1].T, origin, spacing
