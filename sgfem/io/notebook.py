"""What a notebook shows of a solution or an output. It asks nothing that takes a solve."""

import warnings
from collections.abc import Mapping

from sgfem.errors import AccuracyWarning, InputError
from sgfem.io.markup import Html, element, html_table
from sgfem.solutions.base import OutputStatistics, Solution

_QUANTILES = 0.05, 0.5, 0.95
_FACTS = [
    "method",
    "unknowns",
    "order",
    "modes",
    "terms",
    "samples",
    "levels",
    "tolerance",
    "error_estimate",
    "seconds",
]


def _quantile(output: OutputStatistics, q: float) -> str:
    """Return a quantile, or a dash if there is none that could be given without a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        try:
            return f"{output.quantile(q):.4g}"
        except (InputError, AccuracyWarning):
            return "–"


def of_outputs(outputs: Mapping[str, OutputStatistics]) -> Html:
    def row(name: str, x: OutputStatistics) -> list[str]:
        error = f"{x.standard_error:.2g}" if x.standard_error else "–"
        return [name, f"{x.mean:.5g}", error, f"{x.std:.4g}", *(_quantile(x, q) for q in _QUANTILES)]

    headings = ["", "mean", "standard error", "std", *(f"{100 * q:g} %" for q in _QUANTILES)]
    return html_table(headings, (row(name, output) for name, output in outputs.items()))


def of_solution(solution: Solution) -> Html:
    values = f"with values of shape {solution.value_shape}" if solution.value_shape else "scalar"
    where = f", on {solution.mesh.nelements:,} cells" if hasattr(solution, "mesh") else ""
    facts = [
        [key.replace("_", " "), format(fact, {float: ".3g", int: ","}.get(type(fact), ""))]
        for key in _FACTS
        if isinstance(fact := solution.info.get(key), str | int | float)
    ]
    return element(
        "div",
        element("p", element("b", "Solution"), f" in {solution.space_dim}D, {values}{where}"),
        html_table((), facts),
        of_outputs(solution.outputs) if solution.outputs else "",
    )
