"""Which figures a run draws."""

import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import sgfem
from sgfem import progress
from sgfem.cli.case import Case
from sgfem.cli.console import printable
from sgfem.cli.presentation import Label
from sgfem.errors import InputError
from sgfem.methods.rare.probability import Probability
from sgfem.solutions.base import Solution
from sgfem.solutions.complex import ComplexOutput, ComplexSolution

_PARTS = {"real": "real part", "imag": "imaginary part"}
_MOST_PROBES = 500  # that are marked; more would hide the map


class Picture(NamedTuple):
    stem: str  # of its file
    caption: str
    draw: Callable[..., object]  # which takes a `path`


def _probes(case: Case) -> dict[str, Any]:
    names = map(printable, case.probes.labels)
    return dict(zip(names, case.probes.points, strict=True)) if len(case.probes.names) <= _MOST_PROBES else {}


def _of_field(solution: Any, case: Case) -> Iterator[Picture]:
    asked, sampled = case.presentation, "samples" in solution.info
    look = {"view": asked.view, "deformed": asked.deformed, "probes": _probes(case)}

    def drawn(field: Solution, label: Label) -> Callable[..., object]:
        return partial(field.plot, title=label.name, unit=label.unit, **look)  # type: ignore[arg-type]

    both = "the mean, and the standard deviation"
    if isinstance(solution, ComplexSolution):
        plots = [
            drawn(solution, Label(f"{asked.solution.name} {x}".strip(), asked.solution.unit))
            for x in _PARTS.values()
        ]
        for component, (part, words) in enumerate(_PARTS.items()):
            yield Picture(
                f"fields_{part}", f"The {words}: {both}.", partial(plots[component], component=component)
            )
        if sampled:
            yield Picture("realisation", "One realisation.", partial(plots[0], "sample", component=0))
        return
    elastic = solution.view.elastic is not None
    label = Label(asked.solution.name or ("displacement" if elastic else ""), asked.solution.unit)
    scalar, noun = drawn(solution, label), label.name or "solution"
    yield Picture("fields", f"The {noun}: {both}.", scalar)
    if elastic:
        scalar, noun = (
            drawn(solution.von_mises(), Label("von Mises stress", asked.derived_unit)),
            "von Mises stress",
        )
        yield Picture("von_mises", f"The {noun}, recovered at the nodes: {both}.", scalar)
    if asked.flux:
        yield Picture(
            "flux",
            f"The size of the flux: {both}.",
            drawn(solution.flux(), Label("flux", asked.derived_unit)),
        )
    if asked.level is not None:
        caption = f"The probability that the {noun} exceeds the level, at each point by itself."
        yield Picture("exceedance", caption, partial(scalar, "exceedance", level=asked.level))
    for q in asked.quantiles:
        caption = f"The value that the {noun} stays below with a probability of {100 * q:g} %."
        yield Picture(f"quantile_{q:g}", caption, partial(scalar, "quantile", q=q))
    if sampled:
        yield Picture("realisation", f"One realisation of the {noun}.", partial(scalar, "sample"))


def _stem(name: str) -> str:
    """Return a user's name as a part of a file's name."""
    encoding = sys.getfilesystemencoding()
    return re.sub(r"[^\w-]+", "_", name.encode(encoding, "replace").decode(encoding))[:50]


def _of_outputs(solution: Solution, case: Case) -> Iterator[Picture]:
    for name, output in solution.outputs.items():
        label, parts = case.presentation.outputs[name], {"": output}
        if isinstance(output, ComplexOutput):
            parts = {f" {part}": getattr(output, part) for part in _PARTS}
        for part, scalar in parts.items():
            if scalar.std <= 1e-9 * abs(scalar.mean):  # not random: there is only rounding to draw
                continue
            stem, title = _stem(name + part), label.name + part
            plot = partial(scalar.plot, title=title, unit=label.unit)
            yield Picture(f"density_{stem}", f"{title}: its distribution.", partial(plot, "density"))
            if "terms" in solution.info:
                caption = f"{title}: where its variance comes from."
                yield Picture(f"sobol_{stem}", caption, partial(plot, "sobol"))


def draw_all(
    solution: Solution, case: Case, events: Mapping[str, Probability | None], folder: Path
) -> tuple[dict[str, str], dict[str, str]]:
    """Draw the figures. Returns the caption of each file, and the reason for each that cannot be drawn."""
    problem = partial(sgfem.plot_problem, case.problem, probes=_probes(case))
    pictures = [Picture("problem", "The problem: its mesh and parts, and the inputs that vary.", problem)]
    pictures += [*_of_field(solution, case), *_of_outputs(solution, case)]
    for name, chance in events.items():
        if chance:
            caption = f"{printable(name)}: the likeliest inputs that bring it about."
            pictures.append(
                Picture(f"event_{_stem(name)}", caption, partial(chance.plot, title=printable(name)))
            )
    taken, captions, left_out = set(), {}, {}
    with progress.bar("figures", len(pictures), "figure") as bar:
        for stem, caption, draw in pictures:
            while stem.casefold() in taken:  # two names may differ only in what a file name cannot hold
                stem += "_"
            taken.add(stem.casefold())
            try:
                draw(path=folder / f"{stem}.png")
                captions[f"{stem}.png"] = caption
            except InputError as error:
                left_out[f"{stem}.png"] = str(error)
                if stem.startswith(("exceedance", "quantile")):  # the figures that were asked for
                    warnings.warn(f"there is no {stem.split('_')[0]} map: {error}", stacklevel=2)
            bar.update()
    return captions, left_out
