"""A hash of functions and of all that they reach, which is the same in every process and checkout."""

import hashlib
import re
import sys
from collections.abc import Iterator
from enum import EnumMeta
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# Known by name alone. The caller adds their versions.
_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy", "scipy"}
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def fingerprint(*values: object) -> str:
    """A function counts by its bytecode, the values of the globals that it names, and so on downwards.

    Comments, line numbers, file times and the rest of its file do not count.
    """
    return hashlib.sha256(ascii(_describe(values, [])).encode()).hexdigest()


def _describe(value: Any, seen: list[FunctionType]) -> object:
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", type(value).__name__), [_describe(each, seen) for each in value]
    if isinstance(value, dict):
        return _describe(list(value.items()), seen)
    if isinstance(value, set | frozenset):
        return sorted(ascii(_describe(each, seen)) for each in value)
    if isinstance(value, np.ndarray | np.generic):
        layout = type(value).__name__, str(value.dtype), value.shape, value.strides
        return layout, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, CodeType):
        arguments = value.co_argcount, value.co_varnames, value.co_freevars
        body = value.co_code, value.co_exceptiontable, value.co_names
        return arguments, body, _describe(value.co_consts, seen)
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, EnumMeta):
        return repr(dict(value.__members__))
    if isinstance(value, type):
        fields = getattr(value, "_fields", ()), getattr(value, "_field_defaults", {})
        return value.__module__, value.__qualname__, _describe(fields, seen)
    if callable(value):
        # A kernel or an intrinsic wraps the function that it is compiled from.
        function = getattr(value, "__wrapped__", value)
        if isinstance(function, FunctionType) and not _is_library(function.__module__):
            return _describe_function(function, seen)
    return repr(value) if isinstance(value, str | bytes) else _ADDRESS.sub("", repr(value))


def _describe_function(function: FunctionType, seen: list[FunctionType]) -> object:
    if function in seen:
        return seen.index(function)
    seen.append(function)
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    names = sorted(set(_names(function.__code__)))
    named = list(_look_up(names, function.__globals__, set()))
    parts = function.__code__, function.__defaults__, function.__kwdefaults__, enclosed, named
    return function.__module__, function.__qualname__, _describe(parts, seen)


def _names(code: CodeType) -> Iterator[str]:
    """Of globals and of attributes alike, in inner functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _look_up(names: list[str], scope: dict[str, Any], entered: set[str]) -> Iterator[tuple[str, object]]:
    """What `names` stand for in `scope`, and in the modules among them, as in `terms.COUNT`."""
    for name in filter(scope.__contains__, names):
        value = scope[name]
        yield name, value
        if isinstance(value, ModuleType) and not (_is_library(value.__name__) or value.__name__ in entered):
            entered.add(value.__name__)
            yield from _look_up(names, vars(value), entered)


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
