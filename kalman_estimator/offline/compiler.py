"""Compiles the filter's own functions with Numba, from outside, and keeps the result on disk."""

from __future__ import annotations

import functools
import hashlib
import importlib
import importlib.util
import inspect
import os
import pkgutil
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

from kalman_estimator import maths
from kalman_estimator.estimator import history

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
GLUE = ("compiler.py", "numba_arrays.py", "numba_glue.py", "packing.py", "tables.py")


def available() -> bool:
    # Numba takes its dot product from SciPy.
    return all(importlib.util.find_spec(name) for name in ("numba", "scipy"))


def is_cached(function: Callable[..., Any]) -> bool:
    """Whether `compiled(function)` would load, and not have to compile."""
    return available() and any(cache_folder(function).rglob("*.nbc"))


@functools.cache
def compiled(function: F) -> F:
    """It may call the functions of its own module, of `maths`, and of the history."""
    import numba

    importlib.import_module("kalman_estimator.offline.numba_arrays")
    importlib.import_module("kalman_estimator.offline.numba_glue")
    for module in modules_for(function):
        register(module)
    folder = cache_folder(function)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return cast(F, numba.njit(function, error_model="numpy"))
    # Numba notices edits only to the function's own file, so each version gets its own folder.
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        return cast(F, numba.njit(function, error_model="numpy", cache=os.access(folder, os.W_OK)))
    finally:
        numba.config.CACHE_DIR = usual


class Monomorphic:
    """A compiled function whose arguments are always of the first call's types.

    Finding the types of nested tuples at every call would take as long as a hundred steps.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._dispatcher: Any = compiled(function)
        self._entry: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self._entry is None:
            import numba

            self._entry = self._dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return self._entry(*arguments)


def empty_list(example: Any) -> list[Any]:
    """A list for items like this one. Compiled code has to know their type."""
    return []


def borrowed(argument: T) -> T:
    """Spares compiled code from counting references to what Python's call keeps alive anyway."""
    return argument


@functools.cache
def register(module: ModuleType) -> None:
    from numba.extending import register_jitable

    for function in vars(module).values():
        if inspect.isfunction(function) and function.__module__ == module.__name__:
            register_jitable(error_model="numpy")(function)


def modules_for(function: Callable[..., Any]) -> list[ModuleType]:
    names = [module.name for module in pkgutil.walk_packages(maths.__path__, f"{maths.__name__}.")]
    names.remove(f"{maths.__name__}.arrays")  # numba_arrays has its loops
    return [*map(importlib.import_module, [*names, function.__module__]), history]


def cache_folder(function: Callable[..., Any]) -> Path:
    digest = hashlib.sha256(function.__name__.encode())
    sources = [Path(inspect.getfile(module)) for module in modules_for(function)]
    for source in [*sources, *map(Path(__file__).with_name, GLUE)]:
        digest.update(source.read_bytes())
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return home / "kalman_estimator" / digest.hexdigest()[:16]
