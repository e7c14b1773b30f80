"""Formulas, which compute numbers and can do nothing else.

Python parses the text, and we turn the few kinds of node that we know into numpy calls. Nothing is
executed. Every value is a float, so a tower of powers overflows at once rather than filling the memory.
"""

import ast
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from scipy import special

from sgfem import checks
from sgfem.aliases import Array
from sgfem.errors import InputError

MAX_LENGTH, MAX_DEPTH = 4000, 100

Term = Callable[[dict[str, Array]], Array | complex]  # from the values of the variables
Operation = Callable[..., Array]


def _truth(test: Operation) -> Operation:
    """Make a test give 1 or 0, and pass on a NaN rather than hide it."""
    return lambda *values: np.where(reduce(np.logical_or, map(np.isnan, values)), np.nan, test(*values))


def _equal(a: Array, b: Array) -> Array:
    """Compare up to rounding, so that `x == 0.3` finds the facets there, in any unit."""
    gap = np.abs(a - b)
    return gap <= 1e-9 * np.max(gap, initial=0.0, where=np.isfinite(gap))


def _where(condition: Array, a: Array, b: Array) -> Array:
    return np.where(np.isnan(condition), np.nan, np.where(condition, a, b))


CONSTANTS = {"pi": np.pi, "e": np.e, "inf": np.inf}
_UNARY = "abs sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh floor ceil sign"
# Each with its number of arguments.
FUNCTIONS: dict[str, tuple[Operation, int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    "erf": (special.erf, 1),
    "atan2": (np.atan2, 2),
    "hypot": (np.hypot, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (_where, 3),
}
_OPERATORS: dict[type, Operation] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: _truth(np.less),
    ast.LtE: _truth(np.less_equal),
    ast.Gt: _truth(np.greater),
    ast.GtE: _truth(np.greater_equal),
    ast.Eq: _truth(_equal),
    ast.NotEq: _truth(lambda a, b: ~_equal(a, b)),
    ast.And: _truth(np.logical_and),
    ast.Or: _truth(np.logical_or),
    ast.Not: _truth(np.logical_not),
}
# As text, because Python's own ^ binds more loosely than +.
_TYPED = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "π": "pi", "≤": "<=", "≥": ">="})


def _applied(function: Operation, *terms: Term) -> Term:
    return lambda at: function(*[term(at) for term in terms])


def _term(node: ast.expr, variables: str, depth: int = 0) -> Term:
    """Turn a node of Python's syntax tree into a function of the variables, or refuse it."""
    if depth > MAX_DEPTH:
        raise InputError(f"it is nested more than {MAX_DEPTH} operations deep")

    def inner(*nodes: ast.expr) -> list[Term]:
        return [_term(child, variables, depth + 1) for child in nodes]

    match node:
        case ast.Constant(int() | float() | complex() as number) if not isinstance(number, bool):
            value = number if isinstance(number, complex) else float(number)
            return lambda _: value
        case ast.Name(name) if name in CONSTANTS:
            return lambda _: CONSTANTS[name]
        case ast.Name(name) if name in list(variables):
            return lambda at: at[name]
        case ast.Name(name):
            raise InputError(f"it has no {name!r} here. {checks.suggestion(name, [*variables, *CONSTANTS])}")
        case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
            return _applied(_OPERATORS[type(operator)], *inner(operand))
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return _applied(_OPERATORS[type(operator)], *inner(left, right))
        case ast.BoolOp(operator, values):
            return _applied(lambda *truths: reduce(_OPERATORS[type(operator)], truths), *inner(*values))
        case ast.Compare(left, tests, rights) if all(type(test) in _OPERATORS for test in tests):
            sides = inner(left, *rights)
            pairs = [(_OPERATORS[type(test)], i) for i, test in enumerate(tests)]

            def chain(*values: Array) -> Array:  # each side is computed once, however chains are nested
                return reduce(_OPERATORS[ast.And], [test(*values[i : i + 2]) for test, i in pairs])

            return _applied(chain, *sides)
        case ast.Call(ast.Name(name), arguments, []):
            if name not in FUNCTIONS:
                raise InputError(f"there is no function {name!r}. {checks.suggestion(name, FUNCTIONS)}")
            function, count = FUNCTIONS[name]
            if len(arguments) != count:
                noun = "argument" if count == 1 else "arguments"
                raise InputError(f"{name} takes {count} {noun}, not {len(arguments)}")
            return _applied(function, *inner(*arguments))
        case ast.Tuple():
            raise InputError("it has a comma outside a function. Write decimals with a point, as in 1.5")
    raise InputError("only numbers, + - * / % ^, comparisons, and, or, not and the functions are allowed")


@lru_cache(maxsize=4096)
def _compiled(text: str, variables: str) -> tuple[Term, ast.expr]:
    try:
        if len(text) > MAX_LENGTH:
            raise InputError(f"it has {len(text):,} characters, and the limit is {MAX_LENGTH:,}")
        if "#" in text:
            raise SyntaxError("# starts no comment here")
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(text.lower().translate(_TYPED).split()), mode="eval").body
        return _term(tree, variables), tree
    except InputError as error:
        reason = str(error)
    except (SyntaxError, ValueError) as error:
        reason = f"{getattr(error, 'msg', error)}. Write it like 2 * exp(-x / 500), with every *"
    except (RecursionError, MemoryError):
        reason = f"it is nested more than {MAX_DEPTH} operations deep"
    except OverflowError:
        reason = "a number in it is too large"
    raise InputError(f"cannot read the formula {text!r:.80}: {reason}")


def _evaluate(text: str, variables: str, at: dict[str, Array]) -> Array:
    try:
        with np.errstate(all="ignore"):
            return np.asarray(_compiled(text, variables)[0](at))
    except TypeError:
        raise InputError(f"the formula {text!r:.80} needs real numbers where it has complex ones") from None


@dataclass(frozen=True, repr=False)
class Formula:
    """A function of points (n, dim). It holds only text, so that it can be sent to workers."""

    text: str
    variables: str = "xyz"

    def __post_init__(self) -> None:
        _compiled(self.text, self.variables)

    def __repr__(self) -> str:
        return f"the formula {self.text!r:.80}"

    def unchecked(self, points: Array) -> Array:
        """Evaluate the formula, and let NaN and infinity pass."""
        columns = np.asarray(points, dtype=float)
        columns = columns[None] if columns.ndim == 1 else columns.T
        if len(columns) < len(self.variables):
            raise InputError(f"{self} is in {len(self.variables)}D, but is asked about {len(columns)}D")
        values = _evaluate(self.text, self.variables, dict(zip(self.variables, columns, strict=False)))
        if values.dtype.kind == "c":
            raise InputError(f"{self} is complex, which only a constant such as a wavenumber may be")
        return values + np.zeros(len(points))

    def __call__(self, points: Array) -> Array:
        values = self.unchecked(points)
        finite = np.isfinite(values)
        if not finite.all():
            where = ", ".join(f"{x:.6g}" for x in np.ravel(points[finite.argmin()]))
            raise InputError(f"{self} gives {values[finite.argmin()]} at ({where}), and must be finite")
        return values


@dataclass(frozen=True, repr=False)
class Condition(Formula):
    """A formula that picks a part of the mesh."""

    def __post_init__(self) -> None:
        match _compiled(self.text, self.variables)[1]:
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()):
                return
        raise InputError(f"{self} names a part, so it must be a condition such as 'x < 0.5 and x > 0'")

    def __call__(self, points: Array) -> Array:
        return super().__call__(points) != 0


@dataclass(frozen=True)
class Matrix:
    """Rows of numbers and formulas, as a function from points to (n, rows, columns)."""

    rows: tuple[tuple[Formula | float, ...], ...]

    def __call__(self, points: Array) -> Array:
        entries = [[checks.values_at("a matrix entry", x, points) for x in row] for row in self.rows]
        return np.moveaxis(np.array(entries), 2, 0)


def parse(text: str, variables: str = "xyz") -> Formula | float | complex:
    """Return the formula, or its value if it has none of the variables in it."""
    tree = _compiled(text, variables)[1]
    if any(isinstance(node, ast.Name) and node.id in list(variables) for node in ast.walk(tree)):
        return Formula(text, variables)
    value = _evaluate(text, variables, {}).item()
    if not np.isfinite(value) and not isinstance(tree, ast.Name):  # "inf" itself is meant
        raise InputError(f"the formula {text!r:.80} gives {value}, and must be finite")
    return value
