"""A digest of what a few samples cannot show: the code of output functions, and the laws of rare values.

Equal digests mean that nothing has changed. Unequal ones mean nothing, since another Python compiles other
code, so the samples themselves then have to tell.
"""

import hashlib
import io
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from sgfem.outputs.base import Output, Outputs
from sgfem.stochastic.inputs import InputMap
from sgfem.stochastic.noise import Jumps

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("purelib", "platlib"))


def _names(code: CodeType) -> Iterator[str]:
    """The names that code looks up, with those of the functions inside it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_users(name: str) -> bool:
    """Whether a module is the user's own work, which may change from one run to the next."""
    if name.partition(".")[0] in ("sgfem", *sys.stdlib_module_names):
        return False
    return not str(getattr(sys.modules.get(name), "__file__", "")).startswith(_INSTALLED)


class _Describer(pickle.Pickler):
    """It writes the user's functions as their code and the values they refer to. Nothing reads that back."""

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, CodeType):
            return list, ((value.co_code, value.co_consts, value.co_names),)
        if isinstance(value, ModuleType):
            members = vars(value).items() if _is_users(value.__name__) else ()
            return list, ((value.__name__, [x for name, x in members if not name.startswith("__")]),)
        if isinstance(value, type) and _is_users(value.__module__):
            own = [x for name, x in vars(value).items() if name == "__call__" or not name.startswith("__")]
            return list, ((value.__bases__, own),)
        if isinstance(value, FunctionType) and _is_users(str(value.__module__)):
            enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
            used = [value.__globals__.get(name) for name in _names(value.__code__)]
            return list, ((value.__code__, value.__defaults__, value.__kwdefaults__, enclosed, used),)
        return NotImplemented


def fingerprint(inputs: InputMap, outputs: Outputs) -> str | None:
    """The digest, which is empty if there is nothing of that kind, and None if it cannot be formed."""
    parts: list[object] = [output for output in outputs.values() if not isinstance(output, Output)]
    for noise in inputs.noises:
        if isinstance(noise, Jumps):
            parts += [x.astype(np.float32) for x in (noise.exposure, noise.loads.data)]
            parts.append(noise.law.numbers)
    for field in inputs.fields:
        normals = np.broadcast_to(np.linspace(-5, 5, 41), (field.size, 41))
        if (values := field.field.standardised(normals)) is not normals:
            parts.append(values.astype(np.float32))
    describer = _Describer(description := io.BytesIO())
    describer.fast = True  # or the bytes would depend on which equal objects are the same one
    try:
        describer.dump(parts)
    except (pickle.PicklingError, TypeError, ValueError, AttributeError, RuntimeError):
        return None
    return hashlib.sha256(description.getvalue()).hexdigest() if parts else ""
