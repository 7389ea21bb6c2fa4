"""How an option is declared: once, with its default, its check and its help.

The functions' docstrings and the command are made from the declarations. Nothing here imports
NumPy, so that the command's help is quick.
"""

import dataclasses
import functools
import inspect
import textwrap
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, Self, TypeVar

from jaxcens.base.arguments import require_choice, require_known, require_whole
from jaxcens.base.errors import InputError

Check = Callable[[str, Any], Any]  # from the name and what was given to the value that is kept
Function = TypeVar("Function", bound=Callable[..., Any])


class Flag(NamedTuple):
    """How the command takes an option."""

    panel: str
    metavar: str | None = None
    kind: Any = str  # `list[str]` may be repeated
    name: str | None = None  # where it differs from the option's


class Option(NamedTuple):
    default: Any
    help: str
    check: Check | None
    flag: Flag | None


def option(default: Any, help: str, check: Check | None = None, flag: Flag | None = None) -> Any:
    return dataclasses.field(default=default, metadata={Option: Option(default, help, check, flag)})


def whole(least: int) -> Check:
    return functools.partial(require_whole, least=least)


def one_of(choices: Collection[str]) -> Check:
    def check(name: str, value: Any) -> str:
        require_choice(name, value, choices)
        return value

    return check


def some_of(choices: Collection[str]) -> Check:
    def check(name: str, value: Any) -> tuple[str, ...]:
        given = (value,) if isinstance(value, str) else tuple(value or ())
        for entry in given:
            require_choice(f"An entry of {name}", entry, choices)
        return tuple(choice for choice in choices if choice in given)

    return check


def switch(name: str, value: Any) -> bool:
    if isinstance(value, str) or getattr(value, "ndim", 0) > 0 or value not in (None, False, True):
        raise InputError(f"{name} is {value!r}; give True or False.")
    return bool(value)


def each(check: Check) -> Check:
    """For an option that may be a dict, with a value for each column."""
    return lambda name, value: (
        {key: check(name, one) for key, one in value.items()}
        if isinstance(value, Mapping)
        else check(name, value)
    )


def optional(check: Check) -> Check:
    return lambda name, value: None if value is None else check(name, value)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """A set of checked options. Each field of a subclass is an `option`."""

    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            if declared.check is not None:
                object.__setattr__(self, name, declared.check(name, getattr(self, name)))

    @classmethod
    @functools.cache
    def declared(cls) -> dict[str, Option]:
        return {f.name: f.metadata[Option] for f in dataclasses.fields(cls) if f.metadata}

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        require_known("option", given, cls.declared())
        return cls(**given)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """From those of a function's arguments that are these options."""
        return cls(**{name: arguments[name] for name in cls.declared() if name in arguments})

    def changed(self, **changes: Any) -> Self:
        require_known("option", changes, self.declared())
        return dataclasses.replace(self, **changes)


def documenting(
    *sets: type[Options], others: Collection[str] = ()
) -> Callable[[Function], Function]:
    """Add to a docstring's Args the help of each option that is an argument, or is in `others`.

    An option that the docstring describes itself is left as it is.
    """

    def add_help(function: Function) -> Function:
        declared = {name: one for options in sets for name, one in options.declared().items()}
        start, mark, end = inspect.cleandoc(function.__doc__ or "").partition("\n\nReturns:")
        names = dict.fromkeys([*inspect.signature(function).parameters, *others])
        wanted = (name for name in names if name in declared and f"\n    {name}: " not in start)
        indents: Any = {"initial_indent": " " * 4, "subsequent_indent": " " * 8}
        lines = (textwrap.fill(f"{name}: {declared[name].help}", 96, **indents) for name in wanted)
        function.__doc__ = "\n".join([start, *lines]) + mark + end
        return function

    return add_help
