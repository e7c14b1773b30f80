"""The errors and the warning that users can catch."""

import os
import sys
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
    """An AccuracyWarning that points at the user's line, however deep in the package it arises."""
    package, frame, level = os.path.dirname(__file__), sys._getframe(), 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(package) or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
