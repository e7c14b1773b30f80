"""What each local worker needs, loaded once by the server that they are forked from."""

import gc
from contextlib import suppress
from importlib import import_module

from numba.core.registry import cpu_target

for name in ("sgfem.methods.solve", "sgfem.cli.build", "distributed"):
    with suppress(ImportError):  # Dask is an extra
        import_module(name)
cpu_target.target_context.refresh()  # numba's own tables, which the first kernel would load
gc.freeze()  # or each worker's collector would touch, and so copy, all these pages
