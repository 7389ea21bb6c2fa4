"""A study's folder: its design, and one file for each finished piece."""

import dataclasses
import json
from pathlib import Path
from typing import Any

from jaxcens.base.atomic import require_writable, write_text
from jaxcens.base.errors import InputError, listed
from jaxcens.studies.design import Design
from jaxcens.studies.pieces import Piece, Sums

FORMAT = 3


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self._design = path, path / "design.json"

    def _read(self, path: Path, remedy: str) -> Any:
        try:
            return json.loads(path.read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {path} ({error}); {remedy}.") from None

    def design(self) -> Design:
        saved = self._read(self._design, "give the folder of a study")
        version = saved.get("jaxcens_study_format") if isinstance(saved, dict) else None
        if version is None:
            raise InputError(f"{self._design} is not a study's; choose another folder.")
        if version > FORMAT:
            raise InputError(
                f"The study in {self.path} has format {version}, and this jaxcens reads formats "
                f"up to {FORMAT}; upgrade jaxcens."
            )
        return Design(**saved["design"])

    def claim(self, design: Design) -> None:
        """Start the folder, or check that it belongs to this design."""
        wanted = dataclasses.asdict(design)
        if self._design.exists():
            saved = dataclasses.asdict(self.design())
            if changed := [key for key in wanted if _text(saved[key]) != _text(wanted[key])]:
                raise InputError(
                    f"{self.path} holds a study of another design, which differs in "
                    f"{listed(changed)}; choose a new folder, or restore the design."
                )
        elif any((self.path / "pieces").glob("*.json")):
            raise InputError(f"{self.path} holds pieces of an unknown design; choose a new folder.")
        try:
            (self.path / "pieces").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make {self.path}: {error}. Choose another path.") from None
        require_writable(self._design)
        if not self._design.exists():
            saved = {"jaxcens_study_format": design.format, "design": wanted}
            write_text(self._design, json.dumps(saved))

    def _file(self, piece: Piece) -> Path:
        return self.path / "pieces" / f"{piece.name}.json"

    def has(self, piece: Piece) -> bool:
        return self._file(piece).is_file()

    def write(self, piece: Piece, sums: Sums) -> None:
        write_text(self._file(piece), json.dumps(sums))

    def read(self, piece: Piece) -> Sums:
        return self._read(self._file(piece), "delete it and run the study again")


def _text(value: Any) -> str:
    """As JSON, where NaN equals NaN and the order of keys does not count."""
    return json.dumps(value, sort_keys=True)
