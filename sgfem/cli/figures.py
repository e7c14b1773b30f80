"""Which figures a run draws."""

import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

from sgfem import progress
from sgfem.cli.console import printable
from sgfem.errors import InputError
from sgfem.methods.rare.probability import Probability
from sgfem.solutions.base import Solution
from sgfem.solutions.complex import ComplexOutput, ComplexSolution

Figures = Iterator[tuple[str, Callable[..., object]]]  # the stem of each file, and what draws it at a `path`

_PARTS = {"real": "real part", "imag": "imaginary part"}


def _of_field(solution: Any, level: float | None) -> Figures:
    sampled = "samples" in solution.info
    if isinstance(solution, ComplexSolution):
        for component, (part, title) in enumerate(_PARTS.items()):
            yield f"fields_{part}", partial(solution.plot, component=component, title=title)
        if sampled:
            yield "realisation", partial(solution.plot, "sample", component=0, title=_PARTS["real"])
        return
    elastic = solution.view.elastic is not None
    yield "fields", partial(solution.plot, title="displacement" if elastic else None)
    scalar = solution.plot
    if elastic:
        stress = cache(solution.von_mises)

        def scalar(*statistic: str, **options: object) -> object:
            return stress().plot(*statistic, title="von Mises stress", **options)

        yield "von_mises", scalar
    if sampled:
        yield "realisation", partial(scalar, "sample")
    if level is not None:
        yield "exceedance", partial(scalar, "exceedance", level=level)


def _stem(name: str) -> str:
    """Return a user's name as a part of a file's name."""
    encoding = sys.getfilesystemencoding()
    return re.sub(r"[^\w-]+", "_", name.encode(encoding, "replace").decode(encoding))[:50]


def _of_outputs(solution: Solution) -> Figures:
    for name, output in solution.outputs.items():
        parts = {name: output}
        if isinstance(output, ComplexOutput):
            parts = {f"{name} {part}": getattr(output, part) for part in _PARTS}
        for title, scalar in parts.items():
            if scalar.std <= 1e-9 * abs(scalar.mean):  # not random: there is only rounding to draw
                continue
            for statistic in ["density", "sobol"] if "terms" in solution.info else ["density"]:
                yield f"{statistic}_{_stem(title)}", partial(scalar.plot, statistic, title=printable(title))


def draw_all(
    solution: Solution,
    level: float | None,
    flux: bool,
    events: Mapping[str, Probability | None],
    folder: Path,
) -> dict[str, str]:
    """Draw the figures, and return the reason for each one that this solution cannot have."""
    figures, taken, left_out = [*_of_field(solution, level), *_of_outputs(solution)], set(), {}
    if flux:
        figures.append(("flux", partial(solution.flux().plot, title="flux")))
    figures += [(f"event_{_stem(x)}", partial(p.plot, title=printable(x))) for x, p in events.items() if p]
    with progress.bar("figures", len(figures), "figure") as bar:
        for stem, draw in figures:
            while stem.casefold() in taken:  # two names may differ only in what a file name cannot hold
                stem += "_"
            taken.add(stem.casefold())
            try:
                draw(path=folder / f"{stem}.png")
            except InputError as error:
                left_out[f"{stem}.png"] = str(error)
                if stem == "exceedance":  # the one figure that was asked for
                    warnings.warn(f"there is no exceedance map: {error}", stacklevel=2)
            bar.update()
    return left_out
