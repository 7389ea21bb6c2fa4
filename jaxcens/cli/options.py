"""The command's options. They carry the names of the Python arguments."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer


def _option(panel: str, words: str, metavar: str | None = None) -> Any:
    return typer.Option(help=words, metavar=metavar, rich_help_panel=panel)


def _switch(panel: str, flag: str, words: str) -> Any:
    return typer.Option(flag, help=words, rich_help_panel=panel)


Text = str | None
Texts = list[str] | None

File = Annotated[Path, typer.Argument(help="A CSV, TSV, RDB or xlsx file, gzipped or not.")]
Formula = Annotated[str, typer.Argument(help='Such as "log(conc) ~ log(flow) + trend(date)".')]
Saved = Annotated[Path, typer.Argument(help="A result that fit saved with --out.")]

_C = "Censoring"
Flag = Annotated[Text, _option(_C, "The column that marks censored rows.", "COLUMN")]
Limit = Annotated[Text, _option(_C, "A number, a column, an expression, or 'estimate'.", "LIMIT")]
Side = Annotated[str, _option(_C, "left for a detection limit, right for a ceiling.", "SIDE")]
Floor = Annotated[Text, _option(_C, "Censor values at or below this.", "LIMIT")]
Ceiling = Annotated[Text, _option(_C, "Censor values at or above this.", "LIMIT")]
Rounded = Annotated[Text, _option(_C, "Fit values as intervals of this width.", "STEP")]
Unit = Annotated[Text, _option(_C, "The values' units, if not found.", "COLUMN")]
LimitUnit = Annotated[Text, _option(_C, "The limits' units, if not found.", "COLUMN")]
ToUnit = Annotated[Text, _option(_C, "The unit to fit in.", "NAME")]
Ignore = Annotated[Texts, _option(_C, "Overrule the check that a warning names.", "CHECK")]
Lower = Annotated[Text, _option(_C, "Lower bounds, if the response has the upper.", "COLUMN")]
QuantitationLimit = Annotated[Text, _option(_C, "The top of rows flagged 'interval'.", "LIMIT")]
Word = Annotated[
    Texts, _option(_C, "A word means left, right, interval, missing or measured.", "WORD=KIND")
]

_R = "Rows and times"
Time = Annotated[Text, _option(_R, "The column of times, or several: Year,Month,Day.", "COLUMN")]
Freq = Annotated[Text, _option(_R, "The grid, such as month, or 'uneven'.", "STEP")]
Repeats = Annotated[str, _option(_R, "refuse, or take the mean of, rows at one time.", "RULE")]
Where = Annotated[
    Texts, _option(_R, "Keep only these rows; also !=, <, <=, > and >=.", "COLUMN=VALUE")
]
By = Annotated[Texts, _option(_R, "Fit a separate series for each value.", "COLUMN")]
Group = Annotated[Text, _option(_R, "Several series that share the parameters.", "COLUMN")]

_M = "Model"
Order = Annotated[int, _option(_M, "p of the AR(p) errors.")]
Innovations = Annotated[str, _option(_M, "normal, or t for heavy tails.", "LAW")]
Nu = Annotated[float | None, _option(_M, "Fixed degrees of freedom for t.")]
Pooled = Annotated[bool, _switch(_M, "--pooled", "A partially pooled intercept for each group.")]
Prior = Annotated[Texts, _option(_M, "A field of the prior, such as beta_sd=10.", "NAME=VALUE")]

_S = "Sampling"
Method = Annotated[str, _option(_S, "exact, or the paper's biased gda-msm.", "NAME")]
M = Annotated[int, _option(_S, "Draws that gda-msm averages.")]
Chains = Annotated[int, _option(_S, "How many chains.")]
Draws = Annotated[int, _option(_S, "Draws that each chain keeps.")]
Warmup = Annotated[int | None, _option(_S, "Sweeps to discard first.")]
Thin = Annotated[int, _option(_S, "Sweeps for each draw.")]
Seed = Annotated[int, _option(_S, "The same seed gives the same answer.")]
Dtype = Annotated[str, _option(_S, "float64, or float32 for a GPU.", "TYPE")]

_F = "Reading the file"
Dates = Annotated[Text, _option(_F, "day-first or month-first, if unclear.", "ORDER")]
Decimal = Annotated[Text, _option(_F, "The decimal mark, if unclear.", "MARK")]
Encoding = Annotated[Text, _option(_F, "The text encoding, if misread.", "NAME")]
Sheet = Annotated[Text, _option(_F, "The spreadsheet's sheet.", "NAME")]
HeaderLine = Annotated[int | None, _option(_F, "The line of the column names, if misread.")]

_O = "Output"
Out = Annotated[Path | None, _option(_O, "Save the result as netCDF.")]
Json = Annotated[bool, _switch(_O, "--json", "Print JSON in place of the table.")]
Csv = Annotated[Path | None, _option(_O, "Write the table as CSV.")]
Report = Annotated[Path | None, _option(_O, "Write a self-contained HTML page.")]
Influence = Annotated[bool, _switch(_O, "--influence", "List the most influential rows.")]


def pairs(flag: str, items: Texts, last: bool = False) -> list[tuple[str, str]]:
    """NAME=VALUE items, split at the first sign, or at the last where a name may hold one."""
    for item in items or []:
        if "=" not in item:
            raise typer.BadParameter(f"{item!r} has no = sign; write NAME=VALUE.", param_hint=flag)
    split = (item.rpartition("=") if last else item.partition("=") for item in items or [])
    return [(name.strip(), value.strip()) for name, _, value in split]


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
