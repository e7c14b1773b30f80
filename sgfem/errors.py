"""The errors and the warning that users can catch."""

import warnings
from typing import Any


class SgfemError(Exception):
    """Base of every error that sgfem raises on purpose."""


class InputError(SgfemError, ValueError):
    """The input cannot be used. The message names the cause and the cure."""


class ConvergenceError(SgfemError):
    """A computation did not reach its tolerance, so it has no result to give.

    Where sampling stopped early, `partial` is the solution from the samples that were finished.
    """

    partial: Any = None


class AccuracyWarning(UserWarning):
    """The result is delivered, but is less accurate than one would assume."""


def warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=3)
