"""From the values of a case file to the objects of the Python interface."""

import inspect
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any, get_args, get_origin

from skfem import Mesh

from sgfem import checks
from sgfem.aliases import Part
from sgfem.cli import formula, vocabulary
from sgfem.cli.document import Place, Table, Value
from sgfem.cli.sites import file_at, points_in
from sgfem.cli.vocabulary import Category
from sgfem.errors import InputError
from sgfem.fields.covariance.kernels import Kernel
from sgfem.fields.per_cell import PerCell
from sgfem.mesh.geometry import Geometry
from sgfem.mesh.locate import Locator
from sgfem.mesh.parts import cells_of, named_parts, spans_facets

_Finder = Callable[[Mesh, Part], object]  # looks a part up, and raises if the mesh has none such

FREE = "free"
_RESERVED = {*"xyz", *formula.CONSTANTS, *formula.FUNCTIONS, FREE}
_MAX_CHAIN = 10  # of named fields that use one another


class Builder:
    """Makes objects on one mesh. A field with a name is made once, so all its uses are one object."""

    def __init__(self, mesh: Mesh | None, fields: Table, place: Place) -> None:
        self.mesh, self._fields, self._place = mesh, fields, place
        self._axes = "" if mesh is None else "xyz"[: len(mesh.p)]
        self._made: dict[str, object] = {}
        self._making: list[str] = []
        for name in fields:
            if not name.isidentifier() or name.lower() in _RESERVED:
                wanted = "one word that means nothing in a formula, such as kappa"
                raise (place / name).error(f"the name of a field must be {wanted}")

    def require_all_used(self) -> None:
        for name in self._fields:
            if name not in self._made:
                raise (self._place / name).error(f'this field is never used: write "{name}" where it acts')

    def make(self, category: Category, table: Value, place: Place) -> Any:
        """Call the constructor that `kind` names, with the other keys as its keywords."""
        given = dict(place.table(table))
        if "kind" not in given:
            raise place.error(f"the key 'kind' is missing. It is one of {', '.join(category.kinds)}")
        kind = _spelled(given.pop("kind"), category)
        if kind == "raster" and "file" in given:  # as a mesh names its file
            kind, given["path"] = "raster.read", given.pop("file")
        with (place / "kind").blamed():
            constructor = category.constructor(kind)
        parameters = dict(inspect.signature(constructor).parameters)
        supplied = {"mesh": self.mesh} if "mesh" in parameters else {}
        for key, reason in vocabulary.SUPPLIED.items():
            if parameters.pop(key, None) and key in given:
                raise (place / key).error(f"leave this key out: {reason}")
        takes_measurements = hasattr(getattr(constructor, "__self__", constructor), "conditioned")
        place.table(given, [*parameters, "measurements"] if takes_measurements else parameters)
        measurements = given.pop("measurements", None)
        if missing := [key for key, p in parameters.items() if p.default is p.empty and key not in given]:
            raise place.error(f"{kind} needs {' and '.join(map(repr, missing))}")
        if category is vocabulary.DISTRIBUTIONS:
            return self._distribution(constructor, given, place)
        if constructor is PerCell and isinstance(given["values"], str):
            return PerCell(given["values"])
        arguments = {key: self._argument(parameters[key], value, place / key) for key, value in given.items()}
        with place.blamed():
            made = constructor(**arguments, **supplied)
        return made if measurements is None else self._conditioned(made, measurements, place / "measurements")

    def _conditioned(self, field: Any, table: Value, place: Place) -> object:
        """Give a field its measurements, from a file or from lists. `noise` may name a column of the file."""
        listed = "file" not in place.table(table) and "points" in place.table(table)
        given = place.table(table, ["points", "values", "noise"] if listed else ["file", "column", "noise"])
        if listed:
            if "values" not in given:
                raise place.error("the key 'values' is missing")
            arguments = {key: self._value(x, place / key, vocabulary.INPUTS) for key, x in given.items()}
            with place.blamed():
                return field.conditioned(**arguments)
        noise = given.get("noise", 0.0)
        in_file = isinstance(noise, str) and not re.match(r"[\d.(]", noise.strip())
        columns = [given.get("column"), noise] if in_file else [given.get("column")]
        rows = points_in(given, place, len(self._axes), "measurement", columns)
        variances = rows.values[:, 1] if in_file else self.number(noise, place / "noise")
        try:
            return field.conditioned(rows.points, rows.values[:, 0], variances)
        except InputError as error:
            raise place.error(f"in {given['file']}, {rows.with_names(str(error))}") from error

    def _loads_in_file(self, table: Value, place: Place, vectors: bool) -> list[tuple[object, object]]:
        """Read wells with their rates from a file, or points with the components of their forces."""
        given = place.table(table, ["file", "columns" if vectors else "column"])
        columns = (
            given.get("columns", [f"f{axis}" for axis in self._axes]) if vectors else [given.get("column")]
        )
        if not isinstance(columns, list) or len(columns) != (len(self._axes) if vectors else 1):
            raise (place / "columns").error(f"this must list the {len(self._axes)} columns of the force")
        rows = points_in(given, place, len(self._axes), "point load" if vectors else "well", columns)
        with (place / "file").blamed():
            rows.check(Locator(Geometry(self.mesh)).find)
        loads = map(tuple, rows.values.tolist()) if vectors else rows.values[:, 0].tolist()
        return list(zip(map(tuple, rows.points.tolist()), loads, strict=True))

    def number(self, value: Value, place: Place) -> float:
        """Read a number, or a formula without variables."""
        with place.blamed():
            return checks.number("this", formula.parse(value, "") if isinstance(value, str) else value)

    def _distribution(self, constructor: Callable[..., object], given: Table, place: Place) -> object:
        """Make a chaospy distribution. Those check their arguments with assertions, if at all."""
        numbers = {key: self.number(value, place / key) for key, value in given.items()}
        try:
            return constructor(**{key: _int_if_whole(x) for key, x in numbers.items()})
        except (AssertionError, ValueError, ArithmeticError) as error:
            raise place.error(f"there is no such distribution: {str(error) or 'check its keys'}") from error

    def _argument(self, parameter: inspect.Parameter, value: Value, place: Place) -> object:
        """How a value is read depends on the keyword's type, or for a few keywords on its name."""
        name, types = parameter.name, get_args(parameter.annotation) or (parameter.annotation,)
        with place.blamed():
            if parameter.annotation in (str, bool):
                if not isinstance(value, parameter.annotation):
                    wanted = "true or false, without quotes" if parameter.annotation is bool else "text"
                    raise InputError(f"this must be {wanted}, not {value!r:.80}")
                return value
            if name in ("part", "region"):
                return self._part(value, spans_facets if name == "part" else cells_of)
            if name == "sliding" and isinstance(value, list):
                return [self._part(part, spans_facets) for part in value]
            if name in ("point_sources", "point_loads") and isinstance(value, list):
                return [self._pair(pair, place / row) for row, pair in enumerate(value)]
            if name in ("point_sources", "point_loads"):
                return self._loads_in_file(value, place, name == "point_loads")
            if name == "path":
                return file_at(value, place)
            if name == "spectrum":  # the library tries it where it may overflow, and checks it itself
                return formula.Formula(str(value), "k").unchecked
            if name == "n":  # a Lévy density, likewise
                return formula.Formula(str(value), "z").unchecked
            if get_origin(parameter.annotation) in (dict, Mapping):
                return self._by_part(place.table(value), place, vocabulary.INPUTS, spans_facets)
            category = vocabulary.CATEGORY_OF.get(name, vocabulary.INPUTS)
            built = self._value(value, place, category)
            if isinstance(built, formula.Formula | formula.Matrix) and category is not vocabulary.INPUTS:
                raise InputError(f"this must be a {category.noun} with a kind, not a formula")
            if category is vocabulary.KERNELS and isinstance(built, tuple):  # nested structures
                if not built or not all(isinstance(term, Kernel) for term in built):
                    raise InputError("a list of kernels stands for their sum, and each needs a kind")
                return sum(built[1:], built[0])
            return _int_if_whole(built) if int in types else built  # samples = 1e4

    def _value(self, value: Value, place: Place, category: Category) -> object:
        with place.blamed():
            match value:
                case bool():
                    raise InputError(f"this must be a number, not {str(value).lower()}")
                case str():
                    return self._text(value.strip(), category)
                case list():
                    return self._list(value, place, category)
                case dict() if isinstance(value.get("kind"), str) or category is not vocabulary.INPUTS:
                    return self.make(category, value, place)
                case dict():
                    return self._by_part(value, place, category, cells_of)
            return value

    def _list(self, values: list[Value], place: Place, category: Category) -> object:
        entries: tuple[Any, ...] = tuple(
            None if value == FREE else self._value(value, place / index, category)
            for index, value in enumerate(values)
        )
        if not any(isinstance(row, tuple) for row in entries):
            return entries
        if not all(isinstance(row, tuple) and len(row) == len(entries[0]) for row in entries):
            raise InputError("the rows of a matrix must be lists of one length")
        return formula.Matrix(entries) if any(callable(x) for row in entries for x in row) else entries

    def _pair(self, pair: Value, place: Place) -> tuple[object, ...]:
        """Read a point and its load, which unlike the rows of a matrix may differ in length."""
        if not (isinstance(pair, list) and len(pair) == 2):
            raise place.error(f"this must be a point and its load, such as [[0, 0], -1], not {pair!r:.80}")
        return tuple(self._value(x, place / index, vocabulary.INPUTS) for index, x in enumerate(pair))

    def _text(self, text: str, category: Category) -> object:
        """Read a text as the name of a field, perhaps with a component, or else as a formula."""
        found = re.fullmatch(r"(\w+)(?:\[(\d{1,3})\])?", text)
        if found and found[1] in self._fields:
            field = self._named(found[1], category)
            if found[2] is None:
                return field
            if not hasattr(field, "channels") or not hasattr(field, "__getitem__"):
                raise InputError(f"only a Gaussian input has components to pick, and {found[1]!r} is not one")
            return field[int(found[2])]
        if text == FREE:
            cure = "Leave out a part that is all free"
            raise InputError(f'"{FREE}" stands for one component in a list. {cure}')
        if _spelled(text, category) in category.kinds:
            raise InputError(f'write it as a table with its keys: {{ kind = "{text}" }}')
        try:
            value = formula.parse(text, self._axes)
        except InputError as error:
            if not self._fields:
                raise
            hint = f"The name of a field ({', '.join(self._fields)}) stands alone, outside any formula."
            raise InputError(f"{error} {hint}") from error
        return _int_if_whole(value)  # it may be a count

    def _named(self, name: str, category: Category) -> object:
        if name in self._making:
            raise InputError(f"the field {name!r} is defined by itself")
        if len(self._making) >= _MAX_CHAIN:
            raise InputError(f"fields use one another more than {_MAX_CHAIN} deep")
        if name not in self._made:
            self._making.append(name)
            self._made[name] = self.make(category, self._fields[name], self._place / name)
            self._making.pop()
        return self._made[name]

    def _part(self, part: Any, find: _Finder) -> Part:
        """Read a name or tag of the mesh, or else a condition. Looking it up here gives an error its line."""
        if self.mesh is None:
            raise InputError("a mesh has no values by region")
        named = any(part in names for names in map(list, named_parts(self.mesh).values()))
        if not named and isinstance(part, str) and re.search("[<>=≤≥]", part):
            part = formula.Condition(part, self._axes)
        find(self.mesh, part)
        return part

    def _by_part(self, table: Table, place: Place, category: Category, find: _Finder) -> dict[Part, object]:
        values = {}
        for key, value in table.items():
            try:
                part = self._part(key, find)
            except InputError as error:
                hint = " A table without the key 'kind' gives values by region." if find is cells_of else ""
                if key == "kind" and find is not cells_of:
                    hint = " Name the part first, as in { boundary = { kind = ... } }."
                raise (place / key).error(f"{error}{hint}") from error
            values[part] = self._value(value, place / key, category)
        return values


def _spelled(kind: Value, category: Category) -> Value:
    """Return a kind as the vocabulary spells it: MonteCarlo, MONTE_CARLO and "monte carlo" are all one."""

    def letters(text: str) -> str:
        return re.sub(r"[-_\s]", "", unicodedata.normalize("NFKC", text)).casefold().replace("é", "e")

    known = {letters(name): name for name in category.kinds}
    return known.get(letters(kind), kind) if isinstance(kind, str) else kind


def _int_if_whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value
