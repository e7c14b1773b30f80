"""The errors and the warning that users can catch."""

import inspect
import os
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sgfem.solutions.base import Solution


class SgfemError(Exception):
    """The base of every error that sgfem raises on purpose.

    Catch it to handle both an `InputError` and a `ConvergenceError`.
    """


class InputError(SgfemError, ValueError):
    """The input cannot be used. The message names the cause and the cure.

    It is also raised for work that would not fit in memory, and for a question that a solution cannot
    answer. It is a `ValueError` too.

    Examples
    --------
    >>> import sgfem as sg
    >>> try:
    ...     sg.disc(radius=-1.0, size=0.1)
    ... except sg.InputError as error:
    ...     print(error)
    radius must be positive, not -1.0
    """


class TooLarge(InputError):
    """The work would not fit in memory."""


class ConvergenceError(SgfemError):
    """A computation did not reach its tolerance, so it has no result to give.

    Attributes
    ----------
    partial : Solution or None
        Where sampling stopped early, the solution from the samples that were finished. Otherwise None.
    """

    partial: "Solution | None" = None


class AccuracyWarning(UserWarning):
    """The result is delivered, but is less accurate than one would assume.

    The message names the cause, such as too few modes or elements that lock. To make it an error, call
    ``warnings.simplefilter("error", sg.AccuracyWarning)``.
    """


def warn(message: str) -> None:
    """Issue an AccuracyWarning that points at the user's line, however deep in the package it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back:
        ours = frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep)
        if not ours and frame.f_globals.get("__name__") != "functools":  # it calls our cached properties
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
