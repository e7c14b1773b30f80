"""The catalogue of numerical results against closed forms and published values.

Listing it loads no numerical library: a case's module is imported when the case runs.
"""

from importlib import import_module
from pathlib import Path
from time import perf_counter

from sgfem.errors import InputError
from sgfem.validation.catalogue import CASES
from sgfem.validation.study import Report, Row, Study

__all__ = ["Report", "Row", "describe", "names", "run"]


def names() -> list[str]:
    """Return the names of all cases, in the order in which `sgfem validate` runs them."""
    return list(CASES)


def describe(name: str) -> str:
    """Return what the case of this name compares, in one line."""
    if name not in names():
        from sgfem import checks  # it loads numpy

        raise InputError(f"there is no validation case {name!r}. {checks.suggestion(name, names())}")
    return CASES[name][1]


def run(name: str, out: Path | None = None, quick: bool = False) -> Report:
    """Run a case.

    Parameters
    ----------
    name : str
        One of `names()`.
    out : Path, optional
        A folder, in which the case is drawn as `name`.png.
    quick : bool
        Whether to run only the coarser rows, which have tolerances of their own.

    Returns
    -------
    Report
    """
    title, module = describe(name), CASES[name][0]
    start = perf_counter()
    compare = getattr(import_module(f"{__name__}.cases.{module}"), name.replace("-", "_"))
    study = Study(quick)
    compare(study)
    figure = None
    if out is not None:
        from sgfem.validation.figure import draw

        figure = Path(out) / f"{name}.png"
        draw(title, study, figure)
    passed = bool(study.rows) and all(row.passed for row in study.rows)
    return Report(name, title, passed, perf_counter() - start, figure, study.rows)
