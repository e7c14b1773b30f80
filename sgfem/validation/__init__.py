"""The catalogue of numerical results against closed forms and published values.

Listing it loads no numerical library: a case's module is imported when the case runs.
"""

from importlib import import_module
from pathlib import Path
from time import perf_counter

from sgfem.errors import InputError
from sgfem.validation.catalogue import CASES, Case
from sgfem.validation.study import Report, Row, Study

__all__ = ["Report", "Row", "describe", "names", "run"]


def names() -> list[str]:
    return [case.name for case in CASES]


def describe(name: str) -> str:
    """What the case compares, in one line."""
    return _case(name).title


def run(name: str, out: Path | None = None, quick: bool = False) -> Report:
    """Run a case, and draw it as `out`/`name`.png if a folder is given.

    `quick` runs only the coarser rows, which have tolerances of their own.
    """
    case, start = _case(name), perf_counter()
    compare = getattr(import_module(f"{__name__}.{case.module}"), name.replace("-", "_"))
    study = Study(quick)
    compare(study)
    figure = None
    if out is not None:
        from sgfem.validation.figure import draw

        figure = Path(out) / f"{name}.png"
        draw(case.title, study, figure)
    passed = bool(study.rows) and all(row.passed for row in study.rows)
    return Report(name, case.title, passed, perf_counter() - start, figure, study.rows)


def _case(name: str) -> Case:
    for case in CASES:
        if case.name == name:
            return case
    from sgfem import checks

    raise InputError(f"there is no validation case {name!r}. {checks.suggestion(name, names())}")
