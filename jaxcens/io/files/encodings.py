"""From a file's bytes to text."""

import math
import re
from pathlib import Path

import charset_normalizer

from jaxcens.base.errors import InputError

GUESSED = "cp1252"  # the only one of these that a file's bytes cannot confirm
_ENCODINGS = ["utf_8", "utf_16", GUESSED]
# Each is kept as its picture, such as ␀. Left out, it could join two numbers into one.
_PICTURES = {chr(code): chr(0x2400 + code) for code in range(9)}
CONTROL = re.compile(f"[{''.join(_PICTURES.values())}]")


def decode(path: Path, content: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    binary = InputError(
        f"{path} is a binary file, or text in an unusual encoding. Save it as xlsx or as CSV in "
        "UTF-8; or name its encoding, as in encoding='utf-16-le' (--encoding)."
    )
    guessed = False
    if encoding is None:
        # A table of signs and units does not look like prose, so looks must not count.
        found = charset_normalizer.from_bytes(content, cp_isolation=_ENCODINGS, threshold=math.inf)
        if not found:
            raise binary
        encoding = min((match.encoding for match in found), key=_ENCODINGS.index)
        guessed = encoding == GUESSED
    try:
        text = content.decode(encoding).rstrip("\x00")  # a logger pads its last block
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"Cannot read {path} as {encoding}: {error}. Name its encoding (--encoding)."
        ) from None
    if 4 * text.count("\x00") > len(text):
        raise binary
    for control, picture in _PICTURES.items():
        text = text.replace(control, picture)
    return text, guessed
