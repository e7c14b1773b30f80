"""Stochastic Galerkin finite elements: statistics of partial differential equations with random inputs.

The names of this module and of `sgfem.analytic` are the public interface; all else is private.
They load on first use, so that `import sgfem` and `sgfem --help` answer at once.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
