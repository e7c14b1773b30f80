"""Arrays from the HDF5 files in which XDMF, MED and Exodus keep their numbers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError
from sgfem.mesh.formats.files import require_size

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MOST_PACKED = 10_000  # deflating shrinks data 1000-fold at best, so an array beyond this was never written
_UNWRITTEN = 10**6  # bytes of an array that may be left at its fill value
_FAULTS = (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, AttributeError, OverflowError)


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open a file, and turn whatever goes wrong in it into an `InputError`."""
    try:
        # Without a lock, the results of a program that is still running can be read.
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError:
        raise
    except _FAULTS as error:
        raise InputError(f"HDF5 cannot read {path.name}: {error!s:.200}") from error


def array(dataset: h5py.Dataset, selection: tuple[slice, ...] = ()) -> Array:
    """Return a dataset, or a part of it, if it fits in memory."""
    if (
        not isinstance(dataset, h5py.Dataset)
        or dataset.shape is None
        or dataset.dtype.base.kind not in "iufS"
    ):
        raise InputError(f"{dataset.name} is no array of numbers")
    size, stored = dataset.nbytes, dataset.id.get_storage_size()
    if size > _MOST_PACKED * stored + _UNWRITTEN and not dataset.is_virtual:
        sizes = f"{checks.readable(size)}, but the file stores {checks.readable(stored)} of it"
        raise InputError(f"the array {dataset.name} has {sizes}")
    settings = dataset.id.get_create_plist()
    for code, *_, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            cure = "Import hdf5plugin first, or repack the file with h5repack."
            raise InputError(f"{dataset.name} is packed with the filter {code} {name!r:.40}. {cure}")
    for span, length in zip(selection, dataset.shape, strict=False):
        size = size // max(length, 1) * len(range(length)[span])
    require_size(size, f"the array {dataset.name}")
    return np.asarray(dataset[selection])
