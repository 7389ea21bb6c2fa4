"""Notice what the user may have missed in a table: flags, dates, blanks and dropped rows."""

import contextlib
import itertools
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.base.arrays import floats
from jaxcens.base.doubts import doubt, note, recording
from jaxcens.base.errors import as_argument, as_arguments, counted, for_shell, listed, warn
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import name_rows
from jaxcens.io.data.censoring import PILE
from jaxcens.io.data.observations import Observations
from jaxcens.io.tables.coded_rows import Ranked
from jaxcens.io.tables.expressions import columns_in
from jaxcens.io.tables.limit_columns import limit_columns, numbers_in
from jaxcens.io.tables.names import quoted
from jaxcens.io.tables.ownership import counterpart, is_of_another_result, owner_of, role_words
from jaxcens.io.tables.response import read_limit
from jaxcens.io.tables.selection import Condition, is_empty
from jaxcens.io.text.cells import read_cell
from jaxcens.io.text.dates import looks_like_date
from jaxcens.io.text.flags import NO, YES, is_proucl, suggests_measured
from jaxcens.io.text.vocabulary import CENSORING, how_to_map, is_blank, meaning, plain, user_words

_FLAG_NAME = re.compile(
    r"cens|flag|remark|qualif|detect|below|above|quantif|[<>]"
    r"|(?<![a-z])(?:cc|nd|hit|bdl|lt|lo[dq]|mdl)(?![a-z])",
    re.IGNORECASE,
)
# These may be of censoring, or as well of quality.
_VAGUE = re.compile(r"flag|remar[kq]|qual|rmk|status|^(?:q|code)$", re.IGNORECASE)
_MAY_CENSOR = {"k": "left"}  # in STORET; so it is worth asking about
SITE = "site|station|stn|loc|location|well|point|borehole|river"
ANALYTE = (
    "analyte|param|parm|parameter|characteristic|determinand|constituent|compound|chemical"
    "|substance|pollutant|variable"
)
SERIES_NAME = re.compile(
    r"(?:(?:monitoring|sampl\w+|sys)[ _.]?)?"
    f"(?:{SITE}|{ANALYTE})"
    r"[ _.]?(?:name|id|identifier|no|number|code|cd|label)?",
    re.IGNORECASE,
)
_FRACTION = re.compile("fraction$|total.{1,4}(?:filt|diss)", re.IGNORECASE)
_FEWEST_PLACES = 3
_OF_RESULT = re.compile("unit|uom|value|result|precision|status", re.IGNORECASE)


def is_flag(name: str, column: pd.Series, response: Any) -> bool:
    words = {plain(item) for item in column.dropna().unique()[:50]}
    if words == {"d", "n"} and "detect" in name.casefold():
        return True
    if words <= YES | NO:
        if is_proucl(name, response):
            return bool(words & NO)
        named = _FLAG_NAME.search(name) or name.endswith("ND")
        return bool(
            named and words and not (words <= NO and not suggests_measured(name.casefold(), "left"))
        )
    coded = [meaning(word, _MAY_CENSOR) for word in words if not re.search(r"\d", word)]
    censoring = any(kind in CENSORING for kind in coded)
    return (censoring and len(coded) == len(words) <= 12) or {"negative", "positive"} <= words


def _likely_flags(table: pd.DataFrame, response: Any, used: Collection[Any]) -> list[Any]:
    """Those named after the response, or else those named after no other column."""
    flags = [n for n in table if n not in used and is_flag(str(n), table[n], response)]
    owners = {name: owner_of(name, table, response) for name in flags}
    own = [name for name in flags if owners[name] == response]
    return own or [name for name in flags if owners[name] is None]


def warn_of_borrowed_columns(table: pd.DataFrame, response: Any, roles: Roles) -> None:
    """In a wide table, each column of values has its own flag and limit."""
    for role in ("flag", "limit", "quantitation_limit", "floor", "ceiling"):
        option = getattr(roles, role)
        for name in columns_in(getattr(option, "name", option), table.columns):
            owner = None if name == response else owner_of(name, table, response)
            if owner is not None and owner != response:
                remedy = f"Check that it applies to {response} too"
                if (own := counterpart(name, owner, table, response)) is not None:
                    remedy = f"For that of {response}, pass {as_argument(role, own)}"
                doubt("columns", f"{name} is named after {owner}, not {response}. {remedy}.")


def placeless_rows(
    table: pd.DataFrame, values: list[Any], places: list[Any], keys: list[Any]
) -> np.ndarray:
    """Rows with no series; and those with no value and no time, as an export leaves at its end."""
    rows = np.zeros(len(table), bool)
    for name in [*places, *keys]:
        rows |= is_empty(table[name])
    for name in values:
        rows = rows & is_empty(table[name]) if rows.any() else rows
    if rows.all():  # the refusal that follows names the cause
        return ~rows
    if rows.any():
        lacking = " or ".join(str(n) for n in [*places, *keys] if is_empty(table[n])[rows].any())
        warn(f"Skipped {name_rows(rows)}, with no {values[0]} and no {lacking}.")
    for name in keys:
        if (empty := is_empty(table[name]) & ~rows).any() and not (empty | rows).all():
            note(
                "selection",
                f"Left out {counted(int(empty.sum()), 'row')} with no {name}: {name_rows(empty)}. "
                "To keep a row, fill its label in.",
            )
            rows |= empty
    return rows


def is_dates(column: pd.Series) -> bool:
    sample = column.dropna().head(20)
    if pd.api.types.is_numeric_dtype(column) or sample.empty:
        return False
    return column.dtype.kind == "M" or bool(sample.astype("str").map(looks_like_date).mean() > 0.5)


def _flag_remedy(table: pd.DataFrame, flag: Any, response: Any, roles: Roles) -> str:
    """All that this flag needs: what its yes means, and the limit of rows that state none."""
    column, options = table[flag], dict[str, Any](flag=flag)
    cells, values = (
        {plain(cell): cell for cell in column.dropna().unique()},
        floats(table[response]),
    )
    yes, no = ([cells[word] for word in cells if word in words] for words in ({*YES, "d"}, NO))
    censored = look_censored(table, response, roles.changed(flag=quoted(flag)))
    if all(word in {*YES, *NO, "d"} or is_blank(word) for word in cells) and not is_proucl(
        flag, response
    ):
        of_yes, of_no = (values[column.isin(some) & (values > 0)] for some in (yes, no))
        # Limits are few, and lie below what was measured.
        by_values = (
            len(of_no) >= PILE
            and len(of_yes) >= PILE
            and (
                np.median(of_yes) > np.median(of_no)
                and 2 * len(set(of_no)) / len(of_no) < len(set(of_yes)) / len(of_yes)
                and roles.side == "left"
            )
        )
        if by_values or suggests_measured(str(flag).casefold(), roles.side):
            meant = dict.fromkeys(yes, "measured") | dict.fromkeys(no, roles.side)
            words = {str(cell).removesuffix(".0"): kind for cell, kind in meant.items()}
            options["words"], censored = dict(roles.words or {}) | words, column.isin(no).to_numpy()
    bare = censored & (is_empty(table[response]) | (values == 0))
    if bare.any() and roles.limit is None and len(limits := limit_columns(table, response)) == 1:
        options["limit"] = next(iter(limits))
    condition = f"if {yes[0]} means detected" if yes and "words" in options else "if it is one"
    return f"{condition}, pass {as_arguments(**options)}"


def _censored_already(table: pd.DataFrame, response: Any, roles: Roles) -> np.ndarray:
    """By their cells or by a limit."""
    known = look_censored(table, response, roles.changed(flag=quoted(response)))
    for name, limit in (("limit", roles.limit), ("floor", roles.floor)):
        if limit is not None and roles.side == "left":
            with contextlib.suppress(ValueError, TypeError), recording():  # reading will say why
                known |= floats(table[response]) <= read_limit(name, limit, table, roles.words)
    return known


def _is_sure(table: pd.DataFrame, flag: Any, response: Any, ranked: Ranked) -> bool:
    """A yes under a name such as remark or qualifier means censored only if the values agree."""
    name, cells = str(flag), table[flag].dropna().unique()
    says = _FLAG_NAME.search(_VAGUE.sub(" ", name)) or name.endswith("ND")
    if says or is_proucl(flag, response) or not set(map(plain, cells)) <= YES | NO:
        return True
    yes = table[flag].isin([cell for cell in cells if plain(cell) in YES]).to_numpy()
    its_flag = "flag" in (name.casefold(), role_words(flag, response))
    return (its_flag and yes.mean() <= 0.5) or ranked.bear_out(yes)


def _doubt_codes(column: pd.Series, ranked: Ranked, known: np.ndarray) -> None:
    """An agency's own code, such as 10, may mark the rows that hold a limit."""
    cells = column.dropna().unique()
    codes = [cell for cell in cells if meaning(cell, {}) is None] if len(cells) <= 12 else []
    for code in codes:
        rows = column.isin([code]).to_numpy()
        if (rows & ~known & np.isfinite(ranked.values)).sum() > 1 and ranked.are_low_limits(rows):
            words = [str(cell).removesuffix(".0") for cell in codes]
            doubt(
                "columns",
                f"{column.name} is {words[codes.index(code)]} in {name_rows(rows)}, whose values "
                "are low and equal, as limits are. They were read as they stand. If that marks "
                f"non-detects, pass {as_argument('flag', column.name)} and {how_to_map(words)}.",
                rows=rows,
            )
            return


def _marked_by(table: pd.DataFrame, flags: list[Any], response: Any, roles: Roles) -> np.ndarray:
    """The rows that any of them may censor: all, if it marks most and so may be inverted."""
    rows = np.zeros(len(table), bool)
    for flag in flags:
        marked = look_censored(table, response, roles.changed(flag=quoted(flag)))
        rows |= marked | (2 * marked.sum() > len(table))
    return rows


def _doubt_unused_flags(
    table: pd.DataFrame, response: Any, used: Collection[Any], roles: Roles, keys: list[Any]
) -> None:
    flags = _likely_flags(table, response, used)
    vague = [n for n in table if n not in used and _VAGUE.search(str(n))]
    vague = [n for n in vague if owner_of(n, table, response) in (None, response)]
    if not flags and not vague:
        return
    series = [n for n in table if n in keys or SERIES_NAME.fullmatch(str(n))]
    ranked = Ranked.of(numbers_in(table[response]), table[series])
    known = _censored_already(table, response, roles)

    def adds_nothing(flag: Any) -> bool:
        marked = look_censored(table, response, roles.changed(flag=quoted(flag)))
        return bool(known.any() and known[marked].all())

    sure = [flag for flag in flags if _is_sure(table, flag, response, ranked)]
    for name in () if sure or roles.substituted else vague:
        _doubt_codes(table[name], ranked, known)
    if flags := [flag for flag in sure if not adds_nothing(flag)]:
        advice = f"name the one for {response} with flag= (--flag)"
        others = all(is_of_another_result(flag, table, response) for flag in flags)
        (note if others else doubt)(
            "columns",
            f"{listed(map(repr, flags))} looks like a censoring flag but was not used, so its "
            f"rows were read as they stand; "
            f"{advice if flags[1:] else _flag_remedy(table, flags[0], response, roles)}.",
            rows=_marked_by(table, flags, response, roles),
        )


def warn_of_unnamed_flags(
    table: pd.DataFrame,
    response: Any,
    predictors: list[Any],
    used: Collection[Any],
    roles: Roles,
    keys: list[Any],
) -> None:
    """A flag that the user did not name changes the answer, so say that it is there."""
    if roles.flag is None and roles.lower is None:
        _doubt_unused_flags(table, response, used, roles, keys)
    for predictor, flag in itertools.product(predictors, table):
        named = flag not in used and predictor != response and len(role_words(flag, predictor)) > 1
        if named and is_flag(str(flag), table[flag], predictor):
            doubt(
                "columns",
                f"{flag} looks like a censoring flag of the predictor {predictor}. Only the "
                "response can be censored, so its limits were taken as values, which biases its "
                "effect; make it the response, or leave it out.",
            )


def _are_steps(dates: pd.Series) -> bool:
    """In order and about evenly spaced, as months are."""
    if dates.dtype.kind != "M":
        return False
    gaps = dates.diff().iloc[1:].dt.total_seconds().to_numpy()
    return bool((np.abs(gaps / (np.median(gaps) or 1) - 1) < 0.5).all())


def warn_of_unnamed_dates(table: pd.DataFrame) -> None:
    if dated := [name for name in table if is_dates(table[name])]:
        (note if _are_steps(table[dated[0]]) else doubt)(
            "columns",
            f"The rows were taken as consecutive steps, in the table's order; if {dated[0]!r} "
            f"holds their times, pass {as_argument('time', dated[0])}.",
        )


def warn_of_false_replicates(
    table: pd.DataFrame, data: Observations, modelled: Collection[Any], by: list[Any]
) -> None:
    """Rows at one time are no replicates if they are of different sites or analytes."""
    if data.replicate is None:
        return
    rows = np.flatnonzero(data.replicate)
    pairs = data.source[rows], data.source[rows - 1]

    def differs(column: pd.Series) -> bool:
        one, other = (column.iloc[p].map(plain, na_action="ignore").to_numpy(object) for p in pairs)
        return bool((pd.notna(one) & pd.notna(other) & (one != other)).any())

    others = (name for name in table if name not in modelled)
    named = (n for n in others if SERIES_NAME.fullmatch(str(n)) or _FRACTION.search(str(n)))
    # A survey has a new place for most samples, and so no series to fit apart.
    places = (n for n in table if re.search(SITE, str(n).casefold()))
    surveyed = {n for n in places if table[n].nunique() > max(len(table) / 2, _FEWEST_PLACES)}
    if names := [name for name in named if name not in surveyed and differs(table[name])]:
        doubt(
            "repeats",
            f"Rows that differ in {listed(names)} share a time, and were fitted as replicates of "
            f"one series; fit them apart with {as_argument('by', [*by, *names])}.",
        )


def warn_of_dropped_rows(
    table: pd.DataFrame,
    conditions: list[Condition],
    passes: np.ndarray,
    response: Any,
    roles: Roles,
    keys: list[Any],
) -> None:
    """Laboratories leave cells such as the unit empty on non-detects, so a selection loses them."""
    empty = np.array([is_empty(table[c.column]) for c in conditions], bool).reshape(passes.shape)
    lost, kept = (passes | empty).all(0) & ~passes.all(0), passes.all(0)
    if not lost.any():
        return
    # A series of which no row passes was not asked for, unless the cells are such as a non-detect
    # lacks.
    lacked = any(
        _OF_RESULT.search(str(c.column))
        for c, e in zip(conditions, empty, strict=True)
        if e[lost].any()
    )
    for name in (n for n in table if n in keys or SERIES_NAME.fullmatch(str(n))):
        labels = table[name]
        lost &= (
            (lacked and name in keys)
            | labels.isin(labels[kept].unique()).to_numpy()
            | is_empty(labels)
        )
    censored = np.zeros(len(table), bool)
    censored[lost] = look_censored(table[lost], response, roles)
    if censored.any():
        causes = [c for c, ok in zip(conditions, passes, strict=True) if not ok[censored].all()]
        name = causes[0].column
        remedy = (
            f"Keep them with where={{{name!r}: {[*causes[0].values, '']}}} (add --where "
            f"{for_shell(f'{name}=')})."
            if causes[0].sign == "="
            else "Fill those cells in, or drop the condition."
        )
        doubt(
            "selection",
            f"The selection drops {counted(int(censored.sum()), 'censored row')} only because "
            f"{listed(c.column for c in causes)} is empty there ({name_rows(censored)}), which "
            f"biases the fit. {remedy}",
            rows=censored,
        )


def look_censored(table: pd.DataFrame, response: Any, roles: Roles) -> np.ndarray:
    own, rows = user_words(roles.words), np.zeros(len(table), bool)
    flags = columns_in(roles.flag, table.columns) or _likely_flags(table, response, [response])
    for name in [response, *flags]:
        inverted = is_proucl(name, response) or suggests_measured(str(name).casefold(), roles.side)
        yes = () if name == response else NO if inverted else YES
        marked = []
        for cell in table[name].dropna().unique():
            word = plain(cell)
            kind = own.get(word) or read_cell(str(cell), ".", _MAY_CENSOR | own).kind
            if kind in CENSORING or (word in yes and word not in own):
                marked.append(cell)
        rows |= table[name].isin(marked).to_numpy()
    for name in columns_in(roles.lower, table.columns):
        rows |= (table[name].isna() != table[response].isna()).to_numpy()
    return rows
