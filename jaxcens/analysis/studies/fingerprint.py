"""A digest of a user's function, by which a study's folder knows that it has changed."""

import contextlib
import functools
import hashlib
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def fingerprint(*things: Any) -> str:
    """Of code, and the values and the user's other code that it names. Comments do not count."""
    digest = hashlib.sha256()
    for word in _words(things, (), ()):
        digest.update(word.encode() + b"\0")
    return digest.hexdigest()[:16]


def _is_installed(module: str | None) -> bool:
    if (module or "").partition(".")[0] in ("jaxcens", *sys.builtin_module_names):
        return True
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return module != "__main__" and file.startswith(_LIBRARIES)


def _names(code: types.CodeType) -> list[str]:
    inner = (one for one in code.co_consts if isinstance(one, types.CodeType))
    return [*code.co_names, *(name for one in inner for name in _names(one))]


def _words(thing: Any, names: tuple[str, ...], within: tuple[int, ...]) -> Iterator[str]:
    """`names` are those in the nearest function, which are all that it can take from a module."""
    if isinstance(thing, types.FunctionType):
        names = tuple(_names(thing.__code__))
    if isinstance(thing, str | bytes | int | float | complex | None):
        yield repr(thing)
    elif isinstance(thing, set | frozenset):
        yield from sorted(map(fingerprint, thing))
    elif id(thing) not in within:
        yield type(thing).__name__
        for part in _parts(thing, names):
            yield from _words(part, names, (*within, id(thing)))
        yield "end"


def _parts(thing: Any, names: tuple[str, ...]) -> list[Any]:
    if isinstance(thing, list | tuple | Mapping):
        return list(thing.items() if isinstance(thing, Mapping) else thing)
    if isinstance(thing, types.CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames]
    if isinstance(thing, types.ModuleType):
        own = {} if _is_installed(thing.__name__) else vars(thing)
        return [thing.__name__, {name: own[name] for name in names if name in own}]
    if isinstance(thing, types.FunctionType):
        if _is_installed(thing.__globals__.get("__name__")):
            return [thing.__qualname__, getattr(thing, "__wrapped__", None)]
        named = {name: thing.__globals__[name] for name in names if name in thing.__globals__}
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, named]
    if isinstance(thing, type):
        own = {} if _is_installed(thing.__module__) else dict(vars(thing))
        kept = {k: v for k, v in own.items() if k[0] != "_" or isinstance(v, types.FunctionType)}
        return [thing.__qualname__, kept, own and thing.__bases__]
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, np.random.RandomState):  # SciPy's laws hold the global one
        return []
    if isinstance(thing, pd.DataFrame | pd.Series):
        return [thing.to_csv()]
    if hasattr(thing, "__array__"):
        array = np.asarray(thing)
        values = array.tolist() if array.dtype == object else array.tobytes().hex()
        return [array.shape, str(array.dtype), values]
    if inner := getattr(thing, "__wrapped__", None) or getattr(thing, "fget", None):
        return [inner]  # of `jax.jit`, a cache or a property
    with contextlib.suppress(Exception):  # what cannot be pickled is known by its type alone
        return [type(thing), thing.__reduce_ex__(2)[:3]]
    return [type(thing)]
