"""What laboratories' and agencies' words say about a value.

The lists are closed. A word is here only if its meaning is certain; the user maps any other.
"""

import functools
import re
from collections.abc import Mapping
from typing import Any

from jaxcens.base.arguments import require_choice, require_mapping
from jaxcens.base.errors import as_argument
from jaxcens.io.text.numerals import bare

KINDS = ("measured", "left", "right", "interval", "missing")
# These two are "left" at the limit, unless a quantitation limit gives them their own bounds.
UNQUANTIFIED, PRESENT = "unquantified", "present"
CENSORING = ("left", "right", "interval", UNQUANTIFIED, PRESENT)

# Left out, since agencies differ on them: D, G, K, L, M, N, NG, NN, R, T and Y.
_VOCABULARY = {
    "left": "left|left censored|nd|u|uj|lt|bd|bdl|bld|blod|brl|lod|mdl|less|less than|lessthan"
    "|below|under|under range|non detect|nondetect|non detected|not detected|none detected"
    "|no detect|undetected|undetectable|not present|n.n.|nwg",
    UNQUANTIFIED: "bql|blq|bloq|loq|lloq",
    "right": "right|right censored|gt|tntc|aql|alq|uloq|above|over|greater|greater than"
    "|greaterthan|more than|too numerous to count",
    "interval": "interval|interval censored|dnq|between|trace|between inst detect and quant limit",
    "measured": "measured|none|uncensored|not censored|observed|exact|detect|detected|positive"
    "|quantified|ok|valid|normal|estimated|estimate|est|e|j|v|a|b|h|eq|=|*|~|value decensored",
    "missing": "missing|ns|nm|nr|no sample|no data|no result|not sampled|not measured"
    "|not analysed|not analyzed|not reported|not available|analysis failed|lost|rejected"
    "|unable to measure",
}
_KNOWN = {word: kind for kind, words in _VOCABULARY.items() for word in words.split("|")}

_BELOW, _ABOVE = "(?:<=?|=<|[≤⩽≦])", "(?:>=?|=>|[≥⩾≧])"
_UNDER, _OVER = f"(?:{_BELOW}|below|under|less than)", f"(?:{_ABOVE}|above|over|greater than)"
_WHOSE = (
    "(?:(?:the|method|instrument|inst|system|daily|sample specific|long term|blank base?d|lower"
    "|lab|laboratory|practical|minimum|analytical) )*"
)
_DETECTION = (
    f"{_WHOSE}(?:(?:detection|detect|dt|reporting) (?:limits?|level)|limits?(?: of detection)?"
    "|detection|l?lod|lor|mdl|idl|dl|rl|mrl|lrl|ld|ng|nwg)"
)
_QUANTITY = "(?:quantification|quantitation|quant)"
_QUANTITATION = (
    f"{_WHOSE}(?:{_QUANTITY} (?:limits?|level)|limit of {_QUANTITY}|l?loq|[pm]?ql|lq|bg)"
)
_RANGE = "(?:the )?(?:(?:operating|calibration|measuring|measurement|instrument|linear) )?range"
_TOP = f"(?:{_RANGE}|ulo[dq]|uql|max|maximum|(?:the )?upper (?:{_DETECTION}|{_QUANTITATION}))"
_PHRASES = (
    ("left", f"(?:nd ?)?{_BELOW}(?: ?nd)?|{_UNDER} ?(?:{_DETECTION}|{_RANGE})"),
    ("left", f"not detected (?:at|above) {_DETECTION}|(?:present|detected) {_UNDER} ?{_DETECTION}"),
    (UNQUANTIFIED, f"{_UNDER} ?{_QUANTITATION}"),
    (PRESENT, f"(?:present|detected) {_UNDER} ?{_QUANTITATION}"),
    # "Above the detection limit" often means detected, so only a top of the range censors.
    ("right", f"{_ABOVE}|(?:present )?{_OVER} ?{_TOP}|present {_OVER} ?{_QUANTITATION}"),
    ("interval", f"{_OVER} ?{_DETECTION}(?:[ ,;&]|and|but)*{_UNDER} ?{_QUANTITATION}"),
    ("interval", "(?:present|detected),?(?: but)? not quanti(?:fied|tated|fiable)"),
    ("interval", f"between {_DETECTION} and {_QUANTITATION}"),
)
_TOTAL = "(?:grand |sub ?-?)?totals?|totaal|totale|gesamt|summe"
SUMMARY = re.compile(  # the label of a row that sums up others
    rf"(?:{_TOTAL}|sum|mean|average|avg|median|min(?:imum)?|max(?:imum)?|count)"
    rf"(?: (?:of |\()?all\b.*)?[.:]?|.*\d (?:{_TOTAL})",
    re.IGNORECASE,
)
_BLANKS = {"", "na", "n/a", "#n/a", "#na", "nan", "nat", "null", "<na>", "?"}
_LONGEST = 80  # characters; longer text is a remark


def plain(word: Any) -> str:
    """Lower case, without punctuation that carries no meaning."""
    text = f"{word:.15g}" if isinstance(word, float) else bare(str(word)).casefold()
    if text == "n.n." or any(character.isdigit() for character in text):
        return text.removesuffix(".0")
    return " ".join(re.sub(r"[-_()\[\]:]", " ", text.replace(".", "")).split())


def is_blank(text: str) -> bool:
    return plain(text) in _BLANKS


def user_words(words: Mapping[Any, str] | None) -> dict[str, str]:
    words = require_mapping("words", words, "{'ND': 'left'}")
    for word, kind in words.items():
        require_choice(f"The meaning of {word!r}", kind, KINDS)
    return {plain(word): kind for word, kind in words.items()}


def meaning(text: str, own: Mapping[str, str]) -> str | None:
    """A kind, '' for a blank, or None for a word that is not known."""
    word = plain(text)
    if word in own:
        return own[word]
    if re.search("->|<-", str(text)):
        return None
    if (kind := _listed_meaning(word)) is not None:
        return kind
    codes = re.split(r"[ ,;/|]+", word)
    if len(codes) > 1 and all(0 < len(code) <= 3 for code in codes):
        # A sign between two codes compares them, and says nothing of the value.
        compares = any(re.search(f"{_BELOW}|{_ABOVE}", code) for code in codes[1:-1])
        return None if compares else _combined({meaning(code, own) for code in codes})
    return None


@functools.lru_cache(maxsize=1024)
def _listed_meaning(word: str) -> str | None:
    if word in _BLANKS:
        return ""
    if len(word) > _LONGEST:
        return None
    word = word.strip("*") if len(word) > 4 else word  # a footnote, or an older Portal phrase
    found = (kind for kind, phrase in _PHRASES if re.fullmatch(phrase, word))
    return _KNOWN.get(word) or next(found, None)


def is_above_a_limit(word: str) -> bool:
    """Such as ">LOQ", which is right-censored only if the limit is a ceiling."""
    phrase = f"{_OVER} ?(?:{_DETECTION}|{_QUANTITATION})"
    return len(word) <= _LONGEST and bool(re.fullmatch(phrase, word))


def _combined(kinds: set[str | None]) -> str | None:
    """Of several codes on one value, one that censors outweighs those that do not."""
    strong = kinds - {"measured", ""}
    return "measured" if not strong else strong.pop() if len(strong) == 1 else None


def as_options(words: Mapping[Any, str]) -> str:
    return as_argument("words", {str(word): kind for word, kind in words.items()})


def how_to_map(words: list[Any]) -> str:
    """The meaning is left for the user to fill in, since a guess would be pasted."""
    return (
        f"say what {'it' if len(words) == 1 else 'each'} means with "
        f"{as_options(dict.fromkeys(words[:8], 'MEANING'))}, where MEANING is left (below a "
        "limit), right (above one), interval, missing or measured (the number stands as it is)"
    )
