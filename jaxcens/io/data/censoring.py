"""Turn values, flags and limits into intervals."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxcens.base.arrays import as_pandas, index_of, per_row, warn_of_indexes
from jaxcens.base.doubts import doubt, note
from jaxcens.base.errors import InputError, as_argument, counted, warn
from jaxcens.base.input_options import Censoring
from jaxcens.base.options import documenting
from jaxcens.base.rows import name_rows, refuse_rows
from jaxcens.io.data.censored import Censored, Mask, Values
from jaxcens.io.data.domain import as_missing, is_code
from jaxcens.io.data.types import Cells, Flags, Numbers
from jaxcens.io.text.cells import PLACEHOLDERS
from jaxcens.io.text.flags import CENSORED
from jaxcens.io.text.marks import Marks, among, read_marks, words_said_back
from jaxcens.io.text.vocabulary import CENSORING, PRESENT, UNQUANTIFIED, as_options, plain

ESTIMATE = "estimate"
_FEW = 0.02  # of the rows, whose limits then hardly move an answer
PILE = 4  # this many rows at one extreme value suggest a limit
_EDGE = {"left": "floor", "right": "ceiling"}
_OF_DETECTION = re.compile(
    r"(?i:detect|below|less|left|bdl|<|^d_|(?<![a-z])(?:nd|lt)(?![a-z]))|ND$"
)
_DIRECTION = re.compile(r"^\W+$|less|left|^lt$", re.IGNORECASE)
_OPPOSITE = {"left": "right", "right": "left"}


class NoLimit(InputError):
    """Some censored rows have an empty cell in the column of limits."""

    rows: Mask


class Limits(NamedTuple):
    """A number a row, or NaN, for each of `censor`'s options."""

    limit: Values
    quantitation_limit: Values
    floor: Values
    ceiling: Values
    rounded: Values
    single: bool  # the limit is one number
    estimate: bool

    @classmethod
    def of(cls, shape: tuple[int, ...], **given: Any) -> "Limits":
        estimate = isinstance(given["limit"], str) and given["limit"] == ESTIMATE
        given |= {"limit": None} if estimate else {}
        rows = {k: per_row(k, np.nan if v is None else v, shape) for k, v in given.items()}
        message = "The floor is not below the ceiling in {rows}; swap or correct them."
        refuse_rows(rows["floor"] >= rows["ceiling"], message)
        refuse_rows(rows["rounded"] < 0, "rounded is negative in {rows}; give the step's size.")
        return cls(**rows, single=np.ndim(given["limit"]) == 0, estimate=estimate)

    def edge(self, side: str) -> Values:
        return self.floor if side == "left" else self.ceiling


@documenting(Censoring)
def censor(
    values: Cells,
    flag: Flags | None = None,
    limit: Numbers | str | None = None,
    side: str = "left",
    *,
    floor: Numbers | None = None,
    ceiling: Numbers | None = None,
    quantitation_limit: Numbers | None = None,
    rounded: Numbers | None = None,
    words: Mapping[Any, str] | None = None,
) -> Censored:
    """Describe a censored response. Each limit is a number, or one for each row.

    Args:
        values: Numbers, where NaN is missing; or cells such as "<0.05", "ND" and "0.1-0.3".

    Returns:
        A `Censored`, which holds each row's bounds.

    Examples:
        >>> import jaxcens as jc
        >>> jc.censor(["0.4", "<0.1", "0.7"]).left.tolist()
        [False, True, False]
    """
    side = Censoring.among(locals()).side
    given = {"limit": limit, "quantitation_limit": quantitation_limit, "rounded": rounded}
    given |= {"floor": floor, "ceiling": ceiling}
    warn_of_indexes(values=values, flag=flag, **given)
    marks = read_marks(as_pandas(values), as_pandas(flag), side, words)
    within = rounding_error(marks.number, marks.values, *given.values())
    y = bounded(marks, Limits.of(marks.kind.shape, **given), side, within)
    y.index = index_of(values, flag, *given.values())
    return y


def rounding_error(number: Values, *sources: Any) -> Values | None:
    """How far a number may lie from a limit that it equals, if either was held as float32."""
    types = (np.asarray(as_pandas(source)).dtype for source in sources if source is not None)
    narrow = [dtype for dtype in types if dtype.kind == "f" and dtype.itemsize < 8]
    if not narrow:
        return None
    with np.errstate(all="ignore"):
        return np.spacing(np.abs(number).astype(min(narrow))).astype(float) / 2


def bounded(marks: Marks, limits: Limits, side: str, within: Values | None = None) -> Censored:
    """A number `within` this of a limit is at that limit."""
    for stated in () if within is None else (limits.limit, limits.floor, limits.ceiling):
        at_edge = np.abs(marks.number - stated) <= within
        marks = marks._replace(number=np.where(at_edge, stated, marks.number))
    kind = _kinds(marks, limits, side)
    _warn_of_censored_codes(marks, kind, np.array([limits.limit, limits.floor, limits.ceiling]))
    left, right, interval = kind == "left", kind == "right", kind == "interval"
    lent = _lent_to_other_side(marks, kind, limits, side)
    limit = np.where((kind == _OPPOSITE[side]) & ~lent, np.nan, limits.limit)
    bound = _bounds(marks, left, right, limit, limits)
    open_ended = (left & np.isnan(limits.floor) | right & np.isnan(limits.ceiling)) & ~marks.stated
    _ask_of_other_side(marks, kind, open_ended, bound, limits, side)
    unknown = open_ended & limits.estimate & ((kind == side) | (kind != side).all())
    bound[unknown] = 0  # Censored puts the most extreme measured value here
    if limits.estimate and not unknown.any():
        warn("No row is censored at an unknown limit, so there is no limit to estimate.")
    top = np.where(np.isnan(marks.top), limits.quantitation_limit, marks.top)
    lacking = (left | right) & ~np.isfinite(bound)
    if (lacking & (kind == side)).any() and not limits.single:
        rows = name_rows(lacking, marks.word if lacking.ndim == 1 else None)
        error = NoLimit(f"There is no limit for the censored {rows}; fill in the empty limit.")
        error.rows = lacking
        raise error
    refuse_rows(
        lacking & (kind == side),
        "There is no limit for the censored {rows}; give it as a number or a column (limit=, "
        "--limit), or estimate it with limit='estimate' (--limit estimate).",
        marks.values,
    )
    edge = _EDGE[_OPPOSITE[side]]
    message = f"There is no limit for the censored {{rows}}; give it as {edge}= (--{edge})."
    refuse_rows(lacking, message, marks.values)
    _warn_of_lost_non_detects(marks, limits, side)
    refuse_rows(
        interval & (np.isnan(top) | np.isnan(bound) | np.isnan(limit) & ~marks.stated),
        "An interval needs two ends in {rows}; give limit= and quantitation_limit= (--limit, "
        "--quantitation-limit), or, if the limit that you have is the upper end, map the word to "
        "'left'.",
        marks.values,
    )

    # The instrument's limit is on `side`, unless only the other side's rows used it.
    own = {side: np.where(lent, np.nan, limits.limit)}
    if lent.any() and not (kind == side).any():
        own = {_OPPOSITE[side]: limits.limit}
    measured, half = kind == "measured", np.nan_to_num(limits.rounded) / 2
    y = Censored(
        np.select([measured, right | interval], [marks.number - half, bound], -np.inf),
        np.select([measured, left, interval], [marks.number + half, bound, top], np.inf),
        floor=np.fmax(limits.floor, own.get("left", np.nan)),
        ceiling=np.fmin(limits.ceiling, own.get("right", np.nan)),
        unknown_limit=unknown,
    )
    y.notes = tuple(words_said_back(marks, kind))
    if not (among(marks.kind, CENSORING) & (kind == side)).any():
        if (marks.kind == CENSORED).any():
            y.side_from = "detection" if _OF_DETECTION.search(str(marks.flag_name)) else "flag"
        elif not np.isnan(limits.limit).all():
            y.side_from = "limit"
    return y


def _warn_of_censored_codes(marks: Marks, kind: np.ndarray, limits: Values) -> None:
    """A code for a failed run lies past any limit, and would pass for a non-detect."""
    plain_numbers = marks.kind == "measured"
    past = plain_numbers & (kind != "measured")
    if not past.any():
        return
    found, counts = np.unique(marks.number[past], return_counts=True)
    rest = marks.number[plain_numbers & ~past]
    repeated = (found < 0) & (found == found.round()) & (counts >= PILE) & ((found < 0).sum() < 3)
    codes = [
        v for v, often in zip(found, repeated, strict=True) if often or (abs(v) > 6 and is_code(v))
    ]
    others = np.append(rest, found[~np.isin(found, codes)])
    low, high = min(3 * others.min(initial=0), 0), 3 * others.max(initial=0)
    codes = [v for v in codes if not low <= v <= high and v not in PLACEHOLDERS and v not in limits]
    if codes and len(rest) and (rest.min() >= 0 or all(map(is_code, codes))):
        rows = past & np.isin(marks.number, codes)
        doubt(
            "ties",
            f"A number that looks like a code was censored at the limit, in "
            f"{name_rows(rows, marks.values)}.",
            f"{as_missing(codes)}",
        )


def _warn_of_lost_non_detects(marks: Marks, limits: Limits, side: str) -> None:
    """A code may stand for any value that is absent, a non-detect's included."""
    if marks.overruled is None or not marks.overruled.any():
        return
    known = marks.overruled & (np.fmax(limits.limit, limits.edge(side)) > 0)
    coded = np.isin(marks.cell_word, marks.cell_word[marks.overruled])
    if known.any() or marks.overruled.sum() > max(coded.sum() / 2, 1):
        doubt(
            "flags",
            f"The flag censors {name_rows(marks.overruled, marks.values)}, but the value is mapped "
            "to missing, and leaving out non-detects biases the fit.",
            "If they are non-detects, empty those values and give their limit (limit=, --limit).",
        )


def _bounds(marks: Marks, left: Mask, right: Mask, limit: Values, limits: Limits) -> Values:
    """A censored row's bound: the one in its cell, or else the limit, or else its number."""
    quantitation = limits.quantitation_limit
    unquantified = left & among(marks.kind, (UNQUANTIFIED, PRESENT)) & ~np.isnan(quantitation)
    limit = np.where(unquantified, quantitation, limit)
    bound = np.where(marks.stated | np.isnan(limit), marks.number, limit)
    held = [np.fmax(bound, limits.floor), np.fmin(bound, limits.ceiling)]
    bound = np.select([left, right], held, bound)
    _warn_of_overruled_numbers(marks, left, right, bound)
    return bound


def _past(number: Values, limit: Any, side: str) -> Mask:
    return number <= limit if side == "left" else number >= limit


def _kinds(marks: Marks, limits: Limits, side: str) -> np.ndarray:
    """Each row as measured, left, right, interval or missing, or ''."""
    kind, number = marks.kind.copy(), marks.number
    between = (kind == PRESENT) & (limits.limit < limits.quantitation_limit) & ~marks.stated
    kind[among(kind, (UNQUANTIFIED, PRESENT))] = "left"
    kind[between] = "interval"
    for edge in _EDGE:
        kind[(kind == CENSORED) & _past(number, limits.edge(edge), edge)] = edge
        past = (kind == "measured") & _past(number, limits.edge(edge), edge)
        # Where the file marks its censored rows, the odd number at the limit is a measurement.
        odd = past.sum(-1, keepdims=True) < np.minimum((kind == edge).sum(-1, keepdims=True), PILE)
        kind[past & ~(odd & (number == limits.edge(edge)))] = edge
    only_other = np.isnan(limits.edge(side)) & np.isnan(limits.limit) & (not limits.estimate)
    only_other &= ~np.isnan(limits.edge(_OPPOSITE[side])) & np.isnan(number)
    kind[(kind == CENSORED) & only_other] = _OPPOSITE[side]
    kind[kind == CENSORED] = side
    if marks.flag_word is None:
        past = (kind == "measured") & _past(number, limits.limit, side)
        if past.any() and (kind == side).any() and (marks.cell_word[kind == side] != "").any():
            _warn_of_censored_numbers(marks, past)
        kind[past] = side
    return kind


def _warn_of_censored_numbers(marks: Marks, rows: Mask) -> None:
    name = getattr(marks.values, "name", None)
    as_flag = "flag=values" if name is None else as_argument("flag", name)
    note(
        "limits",
        f"The limit also censored {counted(int(rows.sum()), 'detected value')} at or past it, in "
        f"{name_rows(rows, marks.values)}.",
        f"To keep them as measured, make the column its own flag: {as_flag}.",
    )


def _on_its_side(limit: Values, marks: Marks, kind: np.ndarray, side: str) -> Mask:
    """Whether a limit has most measured values inside it, as a limit on that side would."""
    measured = kind == "measured"
    if not measured.any():
        return ~np.isnan(limit)
    inside = _past(marks.number, limit, _OPPOSITE[side])[measured].mean() > 0.8
    typical = np.median(marks.number[measured])
    return ~np.isnan(limit) & (inside | _past(limit, typical, side))


def _lent_to_other_side(marks: Marks, kind: np.ndarray, limits: Limits, side: str) -> Mask:
    """The rows, censored opposite to `side`, whose limit `limit` can be."""
    other = _OPPOSITE[side]
    rows = (kind == other) & np.isnan(limits.edge(other))
    if marks.flag_word is None or (kind == side).any():
        rows &= np.isnan(marks.number) & (not limits.single)
    return rows & _on_its_side(limits.limit, marks, kind, other) if rows.any() else rows


def _ask_of_other_side(
    marks: Marks, kind: np.ndarray, open_ended: Mask, bound: Values, limits: Limits, side: str
) -> None:
    other = _OPPOSITE[side]
    rows = open_ended & (kind == other)
    if not rows.any():
        return
    lacks_limit = ~np.isnan(limits.limit) | limits.estimate & (kind == side).any()
    asked = rows & np.isnan(bound) & lacks_limit
    if side == "right":  # the user chose it, so a word such as "not detected" may follow it
        ours = [word for word in set(marks.word[rows]) if plain(word) not in marks.own]
        own = np.where(kind == "measured", limits.limit, bound)
        misplaced = ~np.isnan(bound) & ~_on_its_side(own, marks, kind, other)
        asked |= rows & np.isin(marks.word, ours) & (misplaced | limits.estimate & np.isnan(bound))
    if asked.any():
        # "Not detected" is above a cycle threshold, but a bare sign has one meaning.
        words = dict.fromkeys(marks.word[asked], side)
        open_words = side == "right" and not any(map(_DIRECTION.search, words))
        edge = _EDGE[other]
        remap = f"; or, if the word means {side}-censored here, pass {as_options(words)}"
        raise InputError(
            f"The response is {other}-censored in {name_rows(asked, marks.word)}, but side is "
            f"{side!r}, so the limit is a {_EDGE[side]} and cannot serve.",
            f"Give these rows their own limit with {edge}= (--{edge}){remap * open_words}.",
        )


def _warn_of_overruled_numbers(marks: Marks, left: Mask, right: Mask, bound: Values) -> None:
    beyond = left & (marks.number > bound) | right & (marks.number < bound)
    beyond &= ~np.isclose(marks.number, bound, 0.01, 0)
    if beyond.any():
        (doubt if beyond.mean() > _FEW else note)(
            "limits",
            f"The limit was used for the flagged {name_rows(beyond, marks.values)}, whose own "
            "number says less; if that number is the row's limit, leave out limit or give one a "
            "row.",
        )


def as_censored(y: Any) -> Censored:
    return y if isinstance(y, Censored) else censor(y)
