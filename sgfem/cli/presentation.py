"""The keys of a case that say how its results are shown: titles, names, units, and the table [plots]."""

from dataclasses import dataclass
from typing import NamedTuple

from sgfem.cli.build import Builder
from sgfem.cli.console import printable
from sgfem.cli.document import Place, Table, Value
from sgfem.fem.model import Model
from sgfem.solutions.distributions import probabilities

_LONGEST = 200  # characters of a title, name or unit


class Label(NamedTuple):
    name: str
    unit: str = ""


@dataclass(frozen=True)
class Presentation:
    title: str
    solution: Label
    derived_unit: str  # of the stress or the flux
    outputs: dict[str, Label]
    level: float | None  # of a map of probabilities
    quantiles: tuple[float, ...]
    flux: bool
    view: tuple[float, float] | None
    deformed: bool | float

    def rehearse(self, model: Model, plots: Place) -> None:
        """Refuse what this problem cannot show."""
        if self.level is not None and model.system.complex:
            raise (plots / "exceedance").error("a complex solution exceeds no level")
        if self.quantiles and model.system.complex:
            raise (plots / "quantile").error("a complex solution has no quantile")
        if self.flux and (model.view.elastic or not model.view.material):
            raise (plots / "flux").error("only diffusion has a flux")
        if self.deformed and not model.view.elastic:
            raise (plots / "deformed").error("only a solid is drawn deformed")
        if self.view and model.space.dim != 3:
            raise (plots / "view").error("only a body in 3D is seen from a direction")


def _text(table: Table, key: str, place: Place, default: str = "") -> str:
    """Take a text out of a table."""
    if key not in table:
        return default
    if not isinstance(text := table.pop(key), str) or len(text) > _LONGEST:
        wanted = f"text in quotes, of at most {_LONGEST} characters"
        raise (place / key).error(f"this must be {wanted}, not {text!r:.80}")
    return printable(text).strip() or default


def _numbers(given: Value, place: Place) -> tuple[float, ...]:
    return tuple(
        Builder(None, {}, place).number(x, place) for x in (given if isinstance(given, list) else [given])
    )


def taken_presentation(content: Table, top: Place) -> Presentation:
    """Read these keys, and take them out of the tables that have others too."""
    title, outputs = _text(content, "title", top, printable(top.path.stem)), {}
    for name, given in (top / "outputs").table(content.get("outputs", {})).items():
        own, place = (top / "outputs" / name).table(given), top / "outputs" / name
        outputs[name] = Label(_text(own, "name", place, printable(name)), _text(own, "unit", place))

    place = top / "solution"
    own = place.table(content.get("solution", {}), ["name", "unit", "stress_unit", "flux_unit"])
    solution = Label(_text(own, "name", place), _text(own, "unit", place))
    derived_unit = _text(own, "stress_unit", place) or _text(own, "flux_unit", place)

    place = top / "plots"
    plots = place.table(content.get("plots", {}), ["exceedance", "quantile", "flux", "view", "deformed"])
    numbers = Builder(None, {}, place)
    level = numbers.number(plots["exceedance"], place / "exceedance") if "exceedance" in plots else None
    quantiles = _numbers(plots.get("quantile", []), place / "quantile")
    with (place / "quantile").blamed():
        probabilities(quantiles)
    if not isinstance(flux := plots.get("flux", False), bool):
        raise (place / "flux").error(f"this must be true or false, without quotes, not {flux!r:.80}")
    view = None
    if "view" in plots:
        if len(angles := _numbers(plots["view"], place / "view")) != 2:
            raise (place / "view").error("this must be [elevation, azimuth] in degrees, such as [25, -60]")
        view = angles[0], angles[1]
    deformed = plots.get("deformed", False)
    if not isinstance(deformed, int | float) or not 0 <= deformed < float("inf"):
        raise (place / "deformed").error(
            f"this must be true, false or a positive factor, not {deformed!r:.80}"
        )
    return Presentation(title, solution, derived_unit, outputs, level, quantiles, flux, view, deformed)
