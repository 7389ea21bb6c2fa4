"""Notice flags and dates that the user has not named."""

import re

import pandas as pd

from jaxcens.base.errors import listed, warn
from jaxcens.formulas.encoding import Encoding
from jaxcens.formulas.expressions import response_of
from jaxcens.formulas.roles import Roles
from jaxcens.text.dates import looks_like_date
from jaxcens.text.vocabulary import meaning, plain

_FLAG_NAME = re.compile(
    r"cens|flag|remark|qualif|detect|below|[<>]|(?<![a-z])(?:cc|nd|bdl|lt|lo[dq]|mdl)(?![a-z])",
    re.IGNORECASE,
)


def warn_of_unused_columns(
    table: pd.DataFrame, encoding: Encoding, roles: Roles, order: int
) -> None:
    """Flags or dates that the user did not name change the answer, so say that they are there."""
    used = {str(name).casefold() for name in (response_of(encoding.response)[0], *encoding.fitted)}
    if roles.flag is None and roles.lower is None:
        flags = [
            name
            for name in table
            if str(name).casefold() not in used and _is_flag(str(name), table[name])
        ]
        if flags:
            warn(
                f"{listed(map(repr, flags))} looks like a censoring flag but was not used, so its "
                f"rows were read as they stand; if it is one, pass flag={flags[0]!r} (--flag)."
            )
    if roles.time is None and order:
        dated = [name for name in table if _is_dates(table[name])]
        if dated:
            warn(
                f"The rows were taken as consecutive steps, in the table's order; if {dated[0]!r} "
                f"holds their times, pass time={dated[0]!r} (--time)."
            )


def _is_flag(name: str, column: pd.Series) -> bool:
    words = {plain(item) for item in column.dropna().unique()[:50]}
    if words <= {"0", "1", "true", "false", "yes", "no", "y", "n"}:
        return (
            len(words) > 0
            and words != {"0"}
            and bool(_FLAG_NAME.search(name) or name.endswith("ND"))
        )
    coded = [meaning(word, {}) for word in words if not re.search(r"\d", word)]
    censoring = sum(kind in ("left", "right", "interval") for kind in coded)
    return (censoring > 0 and len(coded) == len(words) <= 12) or bool(
        {"negative", "positive"} <= words
    )


def _is_dates(column: pd.Series) -> bool:
    sample = column.dropna().head(20)
    if pd.api.types.is_numeric_dtype(column) or sample.empty:
        return False
    return column.dtype.kind == "M" or bool(sample.astype("str").map(looks_like_date).mean() > 0.5)
