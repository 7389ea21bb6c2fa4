"""What laboratories' and agencies' words say about a value."""

import re
from collections.abc import Mapping
from typing import Any

from jaxcens.base.arguments import require_choice, require_mapping
from jaxcens.text.numerals import tidy

KINDS = ("measured", "left", "right", "interval", "missing")

# Codes that differ between agencies (L, R, M, T, D) are left out, so that the user maps them.
_VOCABULARY = {
    "left": "left|left censored|nd|u|uj|k|lt|bd|bdl|bld|bql|blq|bloq|blod|brl|lod|loq|mdl|less"
    "|less than|below|under|non detect|nondetect|non detected|not detected|none detected"
    "|no detect|undetected|undetectable|not detected at reporting limit|nn|ng|nwg",
    "right": "right|right censored|gt|g|tntc|aql|alq|adl|uloq|above|over|greater|greater than"
    "|more than|over range|too numerous to count",
    "interval": "interval|interval censored|dnq|between|trace|detected not quantified",
    "measured": "measured|none|uncensored|not censored|observed|exact|detect|detected|positive"
    "|quantified|ok|valid|normal|estimated|estimate|est|e|j|v|a|b|h|eq|=|*|~",
    "missing": "missing|ns|nm|nr|no sample|no data|no result|not sampled|not measured"
    "|not analysed|not analyzed|not reported|not available|analysis failed|lost|rejected",
}
_KNOWN = {word: kind for kind, words in _VOCABULARY.items() for word in words.split("|")}
_LIMIT = r"(?:the )?(?:\w+ )*(?:limits?|level|range|lod|loq|lloq|uloq|mdl|dl|rl|pql|detection)"
_PHRASES = {
    "left": re.compile(rf"(?:(?:present|detected) )?(?:below|under|less than) {_LIMIT}"),
    "right": re.compile(rf"(?:(?:present|detected) )?(?:above|over|greater than) {_LIMIT}"),
}
_BLANKS = {"", "na", "n/a", "#n/a", "#na", "nan", "nat", "null", "<na>", "?"}


def plain(word: Any) -> str:
    """Lower case, without punctuation that carries no meaning."""
    text = f"{word:g}" if isinstance(word, float) else tidy(str(word)).casefold()
    if any(character.isdigit() for character in text):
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
    """One of `KINDS`, '' for a blank, or None for a word that is not known."""
    word = plain(text)
    if word in own:
        return own[word]
    if word in _BLANKS:
        return ""
    if word in _KNOWN:
        return _KNOWN[word]
    left, right = re.search("[<≤⩽≦]", word), re.search("[>≥⩾≧]", word)
    if left or right:
        return "interval" if left and right else "left" if left else "right"
    for kind, phrase in _PHRASES.items():
        if phrase.fullmatch(word):
            return kind
    codes = re.split(r"[ ,;/|]+", word)
    if len(codes) > 1 and all(0 < len(code) <= 3 for code in codes):
        return _combined({meaning(code, own) for code in codes})
    return None


def _combined(kinds: set[str | None]) -> str | None:
    """Of several codes on one value, one that censors outweighs those that do not."""
    strong = kinds - {"measured", ""}
    return "measured" if not strong else strong.pop() if len(strong) == 1 else None


def how_to_map(word: Any) -> str:
    return (
        f"say what it means with words={{{str(word)!r}: 'left'}} (--word '{word}=left'), "
        "choosing from left, right, interval, missing and measured"
    )
