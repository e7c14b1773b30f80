"""The machine code of kernels on disk. It only saves time, so no fault of the disk may stop a solve."""

import os
import pickle
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache

# A full or lost folder, a file that was cut short, or one that names a class which has since moved.
_FAULTS = OSError, EOFError, pickle.UnpicklingError, ImportError, AttributeError


class _OptionalCache(FunctionCache):
    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            return super().load_overload(sig, target_context)
        except _FAULTS:
            self._forget()
            return None

    def save_overload(self, sig: object, data: object) -> None:
        try:
            super().save_overload(sig, data)
        except _FAULTS:
            self._forget()

    def _forget(self) -> None:
        """Remove the index. It is written first, and may now name the code of an earlier version."""
        with suppress(OSError):
            os.unlink(os.path.join(self.cache_path, f"{self._impl.filename_base}.nbi"))


def cached(kernel: Any) -> Any:
    """Return a kernel of numba, which now keeps its code on disk as far as the disk allows."""
    with suppress(RuntimeError, AttributeError):  # no folder can be written in, or compiling is switched off
        kernel._cache = _OptionalCache(kernel.py_func)
    return kernel
