"""In a wide table, which column of values a flag or a limit is named after."""

import functools
import re
from typing import Any

import pandas as pd

_ROLE = (
    "flag|flg|qual|qualifier|remarks?|rmk|cen|cens|censored|code|cc|nd|bdl|lt|det|detect|detected"
    "|detection|reporting|limit|lim|lo[dqr]|[mr]?[dr]l|pql|is|of|[rqfd]"
)
_ROLES = re.compile(f"(?:{_ROLE}){{0,3}}")
_OF_VALUE = re.compile(
    r"[(\[].*|\b(?:[muµμn]g ?(?:l|kg|m3)?|pp[mb]|value|val|result|conc|concentration|sample)\b"
)


def spaced(name: Any) -> str:
    """A name's words in lower case, however they were joined."""
    parted = re.sub(r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", str(name))
    return " ".join(re.findall(r"[^\W_]+|[(\[]", parted.casefold()))


@functools.lru_cache(maxsize=4096)
def _stem(name: Any) -> str:
    """Without the unit, and without the p of a USGS code or the _cd of its name."""
    words = spaced(re.sub(r"^p(?=\d{5}$)|(?<=remark)_cd$", "", str(name)))
    return " ".join(_OF_VALUE.sub("", words).split())


def _role_words(name: str, stem: str) -> str | None:
    joined, key = name.replace(" ", ""), stem.replace(" ", "")
    splits = (joined.partition(key), joined.rpartition(key)) if key and key in joined else ()
    found = (a + b for a, _, b in splits if _ROLES.fullmatch(a) and _ROLES.fullmatch(b))
    return next(found, None)


def _names(name: str, stem: str) -> bool:
    """Whether `name` is `stem` and words for a role, as Zn_flag, flagZn and r00671 are."""
    return _role_words(name, stem) is not None


def role_words(name: Any, response: Any) -> str:
    """What a name adds to the response's, as flagZn adds 'flag'. It is '' for any other name."""
    return _role_words(_stem(name), _stem(response)) or ""


def owner_of(name: Any, table: pd.DataFrame, response: Any) -> Any:
    """The column that `name` is named after, or None."""
    words, own = _stem(name), _stem(response)
    if not words or re.fullmatch(_ROLE, words):
        return None
    if own and _names(words, own):
        return response
    stems = {n: _stem(n) for n in table if n not in (name, response)}
    owners = [
        other
        for other, stem in stems.items()
        if stem not in ("", words)
        and (_within(stem, words) or _names(words, stem))
        and table[other].dtype.kind != "M"
        and not re.fullmatch(f"(?:(?:{_ROLE}) )*(?:{_ROLE})(?<!^[rqfd])", stem)
        and (_names(words, stem) or table[other].dtype.kind in "iuf")
    ]
    owner = max(owners, key=lambda other: len(stems[other]), default=None)
    if own and _within(own, words) and len(own) >= len(stems.get(owner, "")):
        return response
    # A column made from another, as log_Zn is, shares its flag, unless it has one of its own.
    derived = owner is not None and _within(stems[owner], own)
    if derived and not any(stem != own and _names(stem, own) for stem in stems.values()):
        return response
    return owner


def _within(stem: str, words: str) -> bool:
    return f" {stem} " in f" {words} "


def counterpart(name: Any, owner: Any, table: pd.DataFrame, response: Any) -> Any:
    """The column that is to the response as `name` is to `owner`, or None."""

    def joined(column: Any) -> str:
        return _stem(column).replace(" ", "")

    before, _, after = joined(name).partition(joined(owner))
    first, _, last = joined(name).rpartition(joined(owner))
    wanted = {before + joined(response) + after, first + joined(response) + last}
    return next((n for n in table if n != response and joined(n) in wanted), None)
