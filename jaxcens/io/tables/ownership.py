"""In a wide table, which column of values a flag or a limit is named after."""

import functools
import re
from collections import defaultdict
from typing import Any

import pandas as pd

_ROLE = (
    "flag|flg|qual|qualifier|remarks?|rmk|cen|cens|censored|code|cc|nd|bdl|lt|det|detect|detected"
    "|detection|reporting|limit|lim|lo[dqr]|[mr]?[dr]l|pql|is|of|[rqfd]"
)
_LONGEST = 100  # characters of a name in which to look for another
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


def _joined(name: Any) -> str:
    return _stem(name).replace(" ", "")


class Kin:
    """Which columns' names hold which. Comparing every pair would be slow in a wide table."""

    def __init__(self, columns: pd.Index) -> None:
        self.columns = columns

    def __hash__(self) -> int:
        return id(self.columns)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Kin) and other.columns is self.columns

    @functools.cached_property
    def _by_stem(self) -> dict[str, list[tuple[int, Any]]]:
        found = defaultdict(list)
        for place, name in enumerate(self.columns):
            found[_joined(name)].append((place, name))
        return found

    def within(self, name: Any) -> list[Any]:
        """The columns whose stems are part of this one's, as Zn is of flagZn, in their order."""
        text = _joined(name)[:_LONGEST]
        parts = {text[start:end] for end in range(len(text) + 1) for start in range(end)}
        return [n for _, n in sorted(one for p in parts for one in self._by_stem.get(p, ()))]

    @functools.cached_property
    def holding(self) -> dict[Any, list[Any]]:
        """The reverse of `within`."""
        found = defaultdict(list)
        for name in self.columns:
            for part in self.within(name):
                found[part].append(name)
        return found


_remembered = functools.lru_cache(maxsize=8)(lambda kin: kin)


def kin_of(table: pd.DataFrame) -> Kin:
    return _remembered(Kin(table.columns))


def named_after(name: Any, column: Any) -> bool:
    """Whether `name` has the column's among its words, as Zn_unit and log_Zn have Zn."""
    return _within(_stem(column), _stem(name))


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
    stems = {n: _stem(n) for n in kin_of(table).within(name) if n not in (name, response)}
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
    others = kin_of(table).holding[response] if derived else []
    if derived and not any(role_words(other, response) for other in others if other != name):
        return response
    return owner


def may_be_of(response: Any, name: Any, table: pd.DataFrame) -> bool:
    """Unless it is named after another column."""
    return owner_of(name, table, response) in (None, response)


def is_of_another_result(name: Any, table: pd.DataFrame, response: Any) -> bool:
    """Whether it opens as another column of results does: N1_description, as N1_reported_value."""
    first = _stem(name).partition(" ")[0]
    if not first or re.fullmatch(_ROLE, first) or first in _stem(response).split():
        return False
    numbers = (other for other in table if table[other].dtype.kind in "iuf" and other != name)
    results = (other for other in numbers if _OF_VALUE.search(spaced(other)))
    return any(_stem(other).partition(" ")[0] == first for other in results)


def _within(stem: str, words: str) -> bool:
    return f" {stem} " in f" {words} "


def counterpart(name: Any, owner: Any, table: pd.DataFrame, response: Any) -> Any:
    """The column that is to the response as `name` is to `owner`, or None."""
    before, _, after = _joined(name).partition(_joined(owner))
    first, _, last = _joined(name).rpartition(_joined(owner))
    wanted = {before + _joined(response) + after, first + _joined(response) + last}
    return next((n for n in table if n != response and _joined(n) in wanted), None)
