"""The folder of a table of trends: each finished series, under a fingerprint of what was fitted."""

import hashlib
import os
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.analysis.studies.folder import Folder
from jaxcens.base.errors import InputError, warn

Answer = dict[str, Any]  # what JSON can hold


def _bytes(part: Any) -> Iterator[bytes]:
    if isinstance(part, pd.DataFrame):
        part = list(part), pd.util.hash_pandas_object(part).to_numpy()
    if isinstance(part, np.ndarray):
        yield from (f"{part.dtype}{part.shape}".encode(), part.tobytes())
    elif isinstance(part, Mapping | list | tuple):
        for item in part.items() if isinstance(part, Mapping) else part:
            yield from _bytes(item)
    else:
        yield ascii(part).encode()
    yield b";"


def fingerprint(parts: Any) -> str:
    return hashlib.sha256(b"".join(_bytes(parts))).hexdigest()[:24]


class TrendFolder(Folder):
    """A piece is one batch's answers. Old ones stay, so a return to old options is free."""

    KIND, FORMAT = "trend", 1

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(Path(path))
        self.start(self.FORMAT, {})

    def knows(self, piece: str) -> bool:
        return bool(re.fullmatch(r"[0-9a-f]{24}(?:_\d+)?", piece))

    def keep(self, answers: Mapping[str, Answer]) -> None:
        plain = {key: {k: v for k, v in one.items() if k != "fit"} for key, one in answers.items()}
        self.write(fingerprint(list(answers)), plain)

    def find(self, keys: Collection[str]) -> dict[str, Answer]:
        found: dict[str, Answer] = {}
        for name in self.names():
            try:
                piece = self.read(name)
            except InputError as error:
                warn(f"A piece in {self.path} is damaged, so its series are fitted again. {error}")
                continue
            found |= {key: answer for key, answer in piece.items() if key in keys}
        return found
