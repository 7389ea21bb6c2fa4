"""From a file's bytes to text."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from jaxcens.base.errors import InputError

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"\xd0\xcf\x11\xe0": "an old Excel or Office file",
    b"%PDF-": "a PDF",
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"PAR1\x15": "Parquet",
    b"ARROW1\x00": "Arrow",
    b"\x89HDF": "HDF5 or netCDF",
    b"SQLite format 3\x00": "an SQLite database",
    b"BZh91AY": "bzip2",
    b"\xfd7zXZ": "xz",
    b"<stata_dta>": "Stata's",
}
# The bytes of ≤ and ≥ where Windows-1252 has others, at the start of a cell.
_SIGNS = {
    encoding: re.compile(rb"""(?m)(?:^|[\r\t,;|"]) *[%b] ?(?:[\d.,;\t"\r]|$)""" % signs)
    for encoding, signs in {"mac_roman": b"\xb2\xb3", "cp437": b"\xf2\xf3"}.items()
}
# Each is kept as its picture, such as ␀. Left out, it could join two numbers into one.
_PICTURES = {chr(code): chr(0x2400 + code) for code in range(9)}
CONTROL = re.compile(f"[{''.join(_PICTURES.values())}]")
_NEAR_NUMBER = re.compile(r"^[^\x00-\x7fμ°] ?(?:[\d.,]|$)|\d[^\x00-\x7fμ°]\d")


class Guess(NamedTuple):
    """An encoding that the file does not declare."""

    encoding: str

    def matters_in(self, cell: str) -> bool:
        """A Western accent that is misread still tells one label from another."""
        if self.encoding == "cp1252":
            return "\ufffd" in cell or bool(_NEAR_NUMBER.search(cell))
        return not cell.isascii()


def _refusal(path: Path, kind: str | None = None) -> InputError:
    return InputError(
        f"{path} is a binary file{f' ({kind})' if kind else ''}, not a text table or an xlsx "
        "file; save it as CSV or xlsx, or load it yourself and pass the DataFrame."
    )


def decode(path: Path, content: bytes, encoding: str | None) -> tuple[str, Guess | None]:
    for start, kind in _BINARY.items():
        if content.startswith(start):
            raise _refusal(path, kind)
    stated = encoding or next((name for bom, name in _BOMS if content.startswith(bom)), None)
    guess = None
    try:
        text = content.decode(stated or _unmarked_utf16(content[:1000]) or "utf-8")
    except (UnicodeError, LookupError) as error:
        if stated:
            raise InputError(
                f"Cannot read {path} as {stated}: {error}. Name its encoding (--encoding)."
            ) from None
        if _is_binary(content.decode("latin-1")):
            raise _refusal(path) from None
        guess = Guess(_legacy_encoding(content))
        text = content.decode(guess.encoding, errors="replace")
    text = text.rstrip("\x00")  # a logger pads its last block
    if _is_binary(text):
        raise _refusal(path)
    for control, picture in _PICTURES.items():
        text = text.replace(control, picture)
    return text, guess


def _is_binary(text: str) -> bool:
    """Text may hold a stray control character, but not many kinds, and it is not made of them."""
    counts = [text.count(control) for control in _PICTURES if control in text]
    return len(counts) > 4 or 4 * sum(counts) > len(text)


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) // 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _legacy_encoding(content: bytes) -> str:
    if not re.search(rb"[\x80-\xff]{3}", content):
        for encoding, signs in _SIGNS.items():
            if signs.search(content):
                return encoding
        # A few accents give a detector too little to go on, and are nearly always Windows-1252.
        if not re.search(rb"[\x81\x8d\x8f\x90\x9d]", content):
            return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(content).best()
    return "cp1252" if best is None else best.encoding
