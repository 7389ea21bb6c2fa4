"""The command's options: those that the functions declare, and its own for output."""

import contextvars
import inspect
import itertools
import json
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
import typer.core

from jaxcens.base.errors import for_shell, shareable
from jaxcens.base.input_options import FileOptions
from jaxcens.base.options import Function, Option, Options
from jaxcens.base.settings import Settings

_ALONE = {"--noise": "true", "--region": "all", "--change": "all"}
_PATHS = "file", "daily", "csv", "report", "out"
_FIRST = "time", "by", "flow", "standard", "background", "flag", "report", "csv"
_KEYWORD = inspect.Parameter.KEYWORD_ONLY
typed = contextvars.ContextVar("typed", default="")  # the command, as it can be pasted


class _Switches:
    """Typer's help would show <bool> after an option that takes no value."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for switch in (one for one in parameters if getattr(one, "is_flag", False)):
            switch.metavar = " "
        return parameters


class Commands(_Switches, typer.core.TyperGroup):
    def main(self, *arguments: Any, **options: Any) -> Any:
        """On Windows, Click would take a pattern of columns such as Cu* for names of files."""
        options["windows_expand_args"] = False
        return super().main(*arguments, **options)


class Command(_Switches, typer.core.TyperCommand):
    """Lets --noise, --region and --change stand alone as switches, or take a value."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """The few options that a newcomer needs come first."""
        first = [one for name in _FIRST for one in self.params if one.name == name]
        for one in first:
            vars(one)["rich_help_panel"] = None
        self.params = first + [one for one in self.params if one not in first]
        super().format_help(ctx, formatter)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = list(args)
        takes_value = {o for p in self.params if not getattr(p, "is_flag", True) for o in p.opts}
        wanted = sum(p.required for p in self.params)
        words = [
            place
            for place, word in enumerate(args)
            if not word.startswith("-") and (place == 0 or args[place - 1] not in takes_value)
        ]
        for place in (place for place, word in enumerate(args) if word in _ALONE):
            following = args[place + 1 : place + 2] or ["--"]
            if following[0].startswith("--") or len(words) < wanted:
                args[place] = f"{args[place]}={_ALONE[args[place]]}"
        rest = super().parse_args(ctx, args)
        typed.set(" ".join(map(for_shell, ["jaxcens", ctx.info_name, *_shared(given, ctx.params)])))
        return rest


def _shared(words: list[str], parsed: dict[str, Any]) -> Iterator[str]:
    """Without this machine's folders and its cluster's address, which change no answer."""
    paths = {str(parsed[name]) for name in _PATHS if parsed.get(name)}
    paths |= {word for word in parsed.get("column", ()) if Path(word).is_file()}
    for before, word in itertools.pairwise(["", *words]):
        flag, sign, value = word.partition("=") if word.startswith("--") else ("", "", word)
        if "--scheduler" not in (before, flag):
            yield flag + sign + (shareable(value) if value in paths else value)


def _annotation(name: str, option: Option) -> Any:
    assert option.flag is not None
    panel, metavar, kind, other_name = option.flag
    flag = f"--{(other_name or name).replace('_', '-')}"
    flag += f"/--no-{flag[2:]}" * (option.default is True)
    shown = option.default is not False
    described = typer.Option(
        flag, help=option.help, metavar=metavar, rich_help_panel=panel, show_default=shown
    )
    return Annotated[kind | None if option.default is None else kind, described]


def taking(
    *sets: type[Options],
    only: Collection[str] | None = None,
    by_column: Collection[str] = (),
    **defaults: Any,
) -> Callable[[Function], Function]:
    """Give a command a flag for each of these options, in place of its `**options`.

    Those `by_column` may be repeated, as COLUMN=VALUE.
    """

    def flag_for(name: str, option: Option) -> inspect.Parameter:
        if name in by_column and option.flag:
            flag = option.flag._replace(kind=list[str], metavar=f"[COLUMN=]{option.flag.metavar}")
            option = option._replace(default=None, flag=flag)
        else:
            option = option._replace(default=defaults.get(name, option.default))
        annotation = _annotation(name, option)
        return inspect.Parameter(name, _KEYWORD, default=option.default, annotation=annotation)

    def add_flags(command: Function) -> Function:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        flags = [
            flag_for(name, o)
            for options in sets
            for name, o in options.declared().items()
            if o.flag is not None and (only is None or name in only)
        ]
        own.sort(key=lambda parameter: parameter.kind)
        first = sum(parameter.kind != _KEYWORD for parameter in own)
        parameters = [*own[:first], *flags, *own[first:]]
        vars(command)["__signature__"] = signature.replace(parameters=parameters)
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        return command

    return add_flags


def _output(*flag: str, help: str) -> Any:
    return typer.Option(*flag, help=help, rich_help_panel="Output")


Text = str | None
Texts = list[str] | None

File = Annotated[
    Path, typer.Argument(help="A CSV, TSV, RDB or Excel file, or a pattern such as 'lab*.csv'.")
]
Formula = Annotated[str, typer.Argument(help='Such as "log(conc) ~ log(flow) + trend(date)".')]
Saved = Annotated[Path, typer.Argument(help="A result that fit saved with --out.")]
Seed = Annotated[int, typer.Option(help=Settings.declared()["seed"].help)]
Dates = Annotated[Text, typer.Option(help=FileOptions.declared()["dates"].help)]

Out = Annotated[Path | None, _output(help="Save the result as netCDF.")]
Json = Annotated[bool, _output("--json", help="Print JSON in place of the table.")]
Scheduler = Annotated[
    Text,
    typer.Option(help="The address of a Dask scheduler to run on.", rich_help_panel="Sampling"),
]
Csv = Annotated[Path | None, _output(help="Write the table as CSV.")]
Report = Annotated[Path | None, _output(help="Write a self-contained HTML page.")]
Influence = Annotated[bool, _output("--influence", help="List the most influential rows.")]


def pairs(flag: str, items: Texts, last: bool = False) -> list[tuple[str, str]]:
    """NAME=VALUE items, split at the first sign, or at the last where a name may hold one."""
    for item in items or []:
        if "=" not in item:
            raise typer.BadParameter(f"{item!r} has no = sign; write NAME=VALUE.", param_hint=flag)
    split = (item.rpartition("=") if last else item.partition("=") for item in items or [])
    return [(name.strip(), value.strip()) for name, _, value in split]


def as_arguments(options: dict[str, Any]) -> None:
    """Turn the text of some flags into what the functions take."""
    options["words"] = dict(pairs("--word", options["words"], last=True))
    if "prior" in options:
        options["prior"] = {k: literal(v) for k, v in pairs("--prior", options["prior"])}
    switches = {"true": True, "estimate": True, "false": False}
    if "noise" in options:
        options["noise"] = switches.get(str(options["noise"]).lower(), options["noise"])


def literal(text: Text) -> Any:
    """A number, a list or true or false where the text is one, and else the text."""
    if text is None:
        return None
    try:
        return json.loads(text)
    except ValueError:
        try:
            return float(text)
        except ValueError:
            return text
