"""Column names in the text of a formula: finding them, quoting them, and their aliases.

Neither Python nor formulaic can take every name, so they see only aliases. An alias spells out its
name in hexadecimal, so no two collide and any text can be turned back.
"""

import keyword
import re
import unicodedata
from collections.abc import Collection
from typing import Any

from jaxcens.base.arguments import suggestion
from jaxcens.base.errors import InputError

QUOTED = r"""`(?:[^`]|``)*`|'[^']*'|"[^"]*\""""  # a backtick in a name is written twice
_ALIAS = re.compile(r"_(bare|quoted)_((?:[0-9a-f]{6})*)_")


def folded(name: Any) -> str:
    """Names that differ only in letter case or spaces are alike."""
    return " ".join(str(name).casefold().split())


def has_column(name: Any, columns: Collection[Any]) -> bool:
    return folded(name) in map(folded, columns)


def find_column(name: Any, columns: Collection[Any]) -> Any:
    """The column of that name, or the only one that is alike."""
    if name in columns:
        return name
    close = [column for column in columns if folded(column) == folded(name)]
    if len(close) != 1:
        known = [str(column) for column in columns]
        raise InputError(f"There is no column {name!r}; {suggestion(str(name), known)}")
    return close[0]


def _is_plain(name: str) -> bool:
    """Whether Python reads it as a name that finds this column. It reads nº as no."""
    same = unicodedata.normalize("NFKC", name).casefold() == name.casefold()
    return name.isidentifier() and same and not keyword.iskeyword(name)


def in_backticks(name: str) -> str:
    return f"`{name.replace('`', '``')}`"


def quoted(column: Any) -> str:
    """A column as a formula or an expression names it."""
    name = str(column)
    return name if _is_plain(name) and name != "pi" else in_backticks(name)


def unquoted(text: str) -> str:
    return text[1:-1].replace("``", "`") if re.fullmatch("`(?:[^`]|``)*`", text) else text


def quote_columns(text: str, columns: Collection[Any]) -> str:
    """Put backticks round names such as Flow (m3/s), so that the user need not."""
    awkward = [
        name
        for name in map(str, columns)
        if not (_is_plain(name) and _is_plain(name.lower())) and re.search(r"[^\W\d]", name)
    ]
    if not awkward:
        return text

    def quote(found: re.Match[str]) -> str:
        name, before = found[1], text[: found.start()].rstrip()
        if not name or _is_plain(name):
            return found[0]
        is_keyword_value = name in ("True", "False", "None") and before.endswith("=")
        is_operator = name == "in" and before.endswith("%")
        return name if is_keyword_value or is_operator else in_backticks(name)

    names = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True)))
    return re.sub(rf"{QUOTED}|(?<![\w.])({names})(?![\w.])", quote, text, flags=re.IGNORECASE)


def masked(text: str) -> str:
    """The text with its quoted parts blanked out."""
    return re.sub(QUOTED, lambda found: "_" * len(found[0]), text)


def alias(name: str, style: str = "bare") -> str:
    """`style` is how the name was written, which the names of coefficients keep."""
    return f"_{style}_{''.join(f'{ord(letter):06x}' for letter in name)}_"


def name_of(variable: str) -> str:
    """The column that an alias or a bare name stands for."""
    found = _ALIAS.fullmatch(variable)
    return "".join(chr(int(c, 16)) for c in re.findall("." * 6, found[2])) if found else variable


def hidden(text: str) -> str:
    """With an alias for each name in backticks."""

    def hide(found: re.Match[str]) -> str:
        if found[0][0] != "`":
            return found[0]
        name = unquoted(found[0])
        # Saved results know a name with the micro sign by Python's spelling, with a Greek mu.
        respelled = _is_plain(name) and not unicodedata.is_normalized("NFKC", name)
        return f" {name if respelled else alias(name, 'quoted')} "

    return re.sub(QUOTED, hide, text)


def shown(text: str) -> str:
    """With each alias as its name was written."""
    return _ALIAS.sub(
        lambda found: (in_backticks if found[1] == "quoted" else str)(name_of(found[0])), text
    )
