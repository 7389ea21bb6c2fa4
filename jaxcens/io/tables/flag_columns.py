"""Notice the flags and codes of censoring that the user did not name."""

import contextlib
import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxcens.base.arrays import floats
from jaxcens.base.doubts import doubt, note, recording
from jaxcens.base.errors import as_argument, as_arguments, listed
from jaxcens.base.input_options import Roles
from jaxcens.base.rows import name_rows
from jaxcens.io.data.censoring import PILE
from jaxcens.io.tables.expressions import columns_in
from jaxcens.io.tables.headers import SERIES_NAME
from jaxcens.io.tables.limit_columns import limit_columns, numbers_in
from jaxcens.io.tables.ownership import (
    counterpart,
    is_of_another_result,
    may_be_of,
    owner_of,
    role_words,
)
from jaxcens.io.tables.predictors import ONE_TERM
from jaxcens.io.tables.response import read_limit
from jaxcens.io.tables.selection import is_empty
from jaxcens.io.text.cells import read_cell
from jaxcens.io.text.flags import NO, YES, is_proucl, suggests_measured
from jaxcens.io.text.vocabulary import CENSORING, how_to_map, is_blank, meaning, plain, user_words

Mask = Bool[np.ndarray, " row"]
_FLAG_NAME = re.compile(
    r"cens|flag|remark|qualif|detect|below|above|quantif|[<>]"
    r"|(?<![a-z])(?:cc|nd|hit|bdl|lt|lo[dq]|mdl)(?![a-z])",
    re.IGNORECASE,
)
# These may be of censoring, or as well of quality.
_VAGUE = re.compile(r"flag|remar[kq]|qual|rmk|status|^(?:q|code)$", re.IGNORECASE)
_MAY_CENSOR = {"k": "left"}  # in STORET; so it is worth asking about


class Ranked(NamedTuple):
    """A column of values, where an empty cell is the lowest."""

    values: Float[np.ndarray, " row"]
    series: Int[np.ndarray, " row"]
    ranks: Float[np.ndarray, " row"]  # within the series, from 0 to 1

    @classmethod
    def of(cls, numbers: Float[np.ndarray, " row"], keys: pd.DataFrame) -> "Ranked":
        values = pd.Series(np.where(np.isnan(numbers), -np.inf, numbers))
        labels: list[Any] = [pd.factorize(column)[0] for _, column in keys.items()]
        each = values.groupby(labels or np.zeros(len(values)))
        ranks = (each.rank() - 0.5) / each.transform("size")
        return cls(values.to_numpy(), each.ngroup().to_numpy(), ranks.to_numpy())

    def share_lower(self, rows: Mask) -> float:
        """The chance that one of these rows is below another row of its own series."""
        others = pd.Series(self.ranks).mask(rows).groupby(self.series).transform("mean")
        gaps = (others - self.ranks)[rows].dropna()
        return 0.5 + (gaps.mean() if len(gaps) else 0)

    def are_tied(self, rows: Mask) -> bool:
        """Limits are few, and measurements are many."""
        return _tie_share(self.values[rows]) > max(0.15, 3 * _tie_share(self.values[~rows]))

    def are_low_limits(self, rows: Mask) -> bool:
        return self.are_tied(rows) and self.share_lower(rows) > 0.9

    def bear_out(self, yes: Mask) -> bool:
        """Whether the rows with a yes, or else those with a no, look censored."""
        if self.are_tied(yes) or ((~yes).sum() >= PILE and self.are_low_limits(~yes)):
            return True
        if yes.mean() <= 0.5:
            return abs(self.share_lower(yes) - 0.5) > 0.25
        # Most rows lie below the few high ones that a flag of quality marks as bad.
        return (~yes).mean() > 0.15 and self.share_lower(yes) > 0.9


def _tie_share(values: Float[np.ndarray, " row"]) -> float:
    """The chance that two of them are equal."""
    counts = np.unique(values, return_counts=True)[1]
    return float(counts @ (counts - 1) / max(len(values) * (len(values) - 1), 1))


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
                own = counterpart(name, owner, table, response)
                if own is not None:
                    remedy = f"For that of {response}, pass {as_argument(role, own)}"
                doubt("columns", f"{name} is named after {owner}, not {response}.", f"{remedy}.")


def _flag_remedy(table: pd.DataFrame, flag: Any, response: Any, roles: Roles) -> str:
    """All that this flag needs: what its yes means, and the limit of rows that state none."""
    column, options = table[flag], dict[str, Any](flag=flag)
    cells, values = (
        {plain(cell): cell for cell in column.dropna().unique()},
        floats(table[response]),
    )
    yes, no = ([cells[word] for word in cells if word in words] for words in ({*YES, "d"}, NO))
    censored = look_censored(table, response, roles, flag)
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
    limits = limit_columns(table, response)
    if bare.any() and roles.limit is None and len(limits) == 1:
        options["limit"] = next(iter(limits))
    condition = f"if {yes[0]} means detected" if yes and "words" in options else "if it is one"
    return f"{condition}, pass {as_arguments(**options)}"


def _censored_already(table: pd.DataFrame, response: Any, roles: Roles) -> np.ndarray:
    """By their cells or by a limit."""
    known = look_censored(table, response, roles, response)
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
                "are low and equal, as limits are. They were read as they stand.",
                f"If that marks "
                f"non-detects, pass {as_argument('flag', column.name)} and {how_to_map(words)}.",
                rows=rows,
            )
            return


def _marked_by(table: pd.DataFrame, flags: list[Any], response: Any, roles: Roles) -> np.ndarray:
    """The rows that any of them may censor: all, if it marks most and so may be inverted."""
    rows = np.zeros(len(table), bool)
    for flag in flags:
        marked = look_censored(table, response, roles, flag)
        rows |= marked | (2 * marked.sum() > len(table))
    return rows


def _doubt_unused_flags(
    table: pd.DataFrame, response: Any, used: Collection[Any], roles: Roles, keys: list[Any]
) -> None:
    flags = _likely_flags(table, response, used)
    vague = [n for n in table if n not in used and _VAGUE.search(str(n))]
    vague = [n for n in vague if may_be_of(response, n, table)]
    if not flags and not vague:
        return
    series = [n for n in table if n in keys or SERIES_NAME.fullmatch(str(n))]
    ranked = Ranked.of(numbers_in(table[response]), table[series])
    known = _censored_already(table, response, roles)

    def adds_nothing(flag: Any) -> bool:
        marked = look_censored(table, response, roles, flag)
        return bool(known.any() and known[marked].all())

    sure = [flag for flag in flags if _is_sure(table, flag, response, ranked)]
    for name in () if sure or roles.substituted else vague:
        _doubt_codes(table[name], ranked, known)
    flags = [flag for flag in sure if not adds_nothing(flag)]
    if flags:
        advice = f"name the one for {response} with flag= (--flag)"
        others = all(is_of_another_result(flag, table, response) for flag in flags)
        (note if others else doubt)(
            "columns",
            f"{listed(map(repr, flags))} looks like a censoring flag but was not used, so its "
            f"rows were read as they stand.",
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
    for predictor in predictors:
        flag = flag_of(predictor, table)
        if flag is not None and flag not in used and predictor != response:
            doubt(
                "columns",
                f"{flag} looks like a censoring flag of the predictor {predictor}, whose limits "
                f"were taken as values, which biases its effect.",
                f"If it is one, write each limit with its sign, as in <1 or >9; then {ONE_TERM}.",
            )


def flag_of(predictor: Any, table: pd.DataFrame) -> Any:
    """The flag that is named after it, or None."""
    named = (name for name in table if len(role_words(name, predictor)) > 1)
    return next((name for name in named if is_flag(str(name), table[name], predictor)), None)


def marks_limits(table: pd.DataFrame, flag: Any, predictor: Any) -> bool:
    """A plain yes states no side, and under a vague name no censoring, so the values must agree."""
    numbers = numbers_in(table[predictor])
    if len(np.unique(numbers[np.isfinite(numbers)])) <= 2:  # labels, or a yes or no
        return False
    rows, ranked = look_censored(table, predictor, Roles(), flag), Ranked.of(numbers, table[[]])
    if not rows.any() or not set(map(plain, table[flag].dropna().unique())) <= YES | NO:
        return True
    return (
        ranked.are_low_limits(rows) if _VAGUE.search(str(flag)) else ranked.share_lower(rows) > 0.6
    )


def look_censored(table: pd.DataFrame, response: Any, roles: Roles, *flags: Any) -> np.ndarray:
    """By their cells, and by these `flags`; or else by the user's, or any that are likely."""
    own, rows = user_words(roles.words), np.zeros(len(table), bool)
    named = flags or columns_in(roles.flag, table) or _likely_flags(table, response, [response])
    for name in [response, *named]:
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
