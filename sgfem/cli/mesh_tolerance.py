"""The keys of [mesh] that ask for refinement, or for the mesh's error."""

from difflib import get_close_matches

from sgfem import checks
from sgfem.cli.build import Builder
from sgfem.cli.document import Place, Table
from sgfem.methods.adaptivity.refinement import MAX_UNKNOWNS

_KEYS = "tolerance", "max_unknowns"


def taken_estimate(table: Table, place: Place) -> bool | None:
    """Take `estimate_error` out of the table."""
    if not isinstance(wanted := table.pop("estimate_error", None), bool | None):
        raise (place / "estimate_error").error(
            f"this must be true or false, without quotes, not {wanted!r:.80}"
        )
    return wanted


def taken_refinement(table: Table, place: Place) -> tuple[float, int] | None:
    """Take the tolerance and the most unknowns out of the table, if it has a tolerance."""
    for key in (key for key in table if key not in _KEYS):
        if meant := get_close_matches(key, [*_KEYS, "estimate_error"], cutoff=0.8):
            raise (place / key).error(f"there is no key {key!r}. Did you mean {meant[0]!r}?")
    if "tolerance" not in table:
        if "max_unknowns" in table:
            raise (place / "max_unknowns").error("this limits the refinement, so give a 'tolerance' too")
        return None
    numbers = Builder(None, {}, place)
    tolerance, most = (numbers.number(table.pop(key, MAX_UNKNOWNS), place / key) for key in _KEYS)
    with (place / "tolerance").blamed():
        checks.tolerance(tolerance)
    with (place / "max_unknowns").blamed():
        return tolerance, checks.count("max_unknowns", int(most) if most % 1 == 0 else most)
