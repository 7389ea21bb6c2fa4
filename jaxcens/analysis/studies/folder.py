"""The folder of a long run: what the run is, and one file for each finished piece."""

import json
from pathlib import Path
from typing import Any

from jaxcens.analysis.studies.design import StudyDesign
from jaxcens.base.atomic import require_writable, write_text
from jaxcens.base.errors import InputError, listed
from jaxcens.base.prior import Prior


class Folder:
    """A subclass names its kind of run, and the newest format that this release reads."""

    KIND: str
    FORMAT: int

    def __init__(self, path: Path) -> None:
        self.path, self._design, self._pieces = path, path / "design.json", path / "pieces"
        self._spare = self._pieces / ".design"  # a copy, which stays with the pieces
        self._marker = f"jaxcens_{self.KIND}_format"

    def _read(self, path: Path, remedy: str) -> Any:
        try:
            return json.loads(path.read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {path} ({error}); {remedy}.") from None

    def _is_lost(self) -> bool:
        """Whether the design's file is absent or empty, as after a crash or a careless copy."""
        try:
            return not self._design.read_bytes().strip(b"\0{} \r\n")
        except (FileNotFoundError, NotADirectoryError):
            return True
        except OSError:
            return False

    def saved_design(self) -> Any:
        source = self._spare if self._is_lost() and self._spare.exists() else self._design
        saved = self._read(source, f"give the folder of a {self.KIND}")
        version = saved.get(self._marker) if isinstance(saved, dict) else None
        if version is None:
            raise InputError(f"{self._design} is not a {self.KIND}'s; choose another folder.")
        if version > self.FORMAT:
            raise InputError(
                f"The {self.KIND} in {self.path} has format {version}, and this jaxcens reads "
                f"formats up to {self.FORMAT}; upgrade jaxcens."
            )
        return saved["design"]

    def knows(self, piece: str) -> bool:
        """Whether a piece of this name says what it answers, and so needs no design."""
        return False

    def start(self, version: int, design: Any) -> None:
        """Make the folder, or check that it is of this kind and can be written to."""
        lost, text = self._is_lost(), json.dumps({self._marker: version, "design": design})
        if not lost or self._spare.exists():
            self.saved_design()
            text = (self._spare if lost else self._design).read_text(encoding="utf-8")
        elif not all(map(self.knows, self.names())):
            raise InputError(
                f"{self.path} holds pieces of an unknown design, since its design.json is lost; "
                f"restore that file, delete {self._pieces}, or choose a new folder."
            )
        try:
            self._pieces.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make {self.path}: {error}. Choose another path.") from None
        require_writable(self._design)
        for path in [self._design] * lost + [self._spare] * (not self._spare.exists()):
            write_text(path, text)

    def names(self) -> list[str]:
        """Of the finished pieces. A file that is still being written starts with a dot."""
        return sorted(file.stem for file in self._pieces.glob("[!.]*.json"))

    def write(self, name: str, piece: Any) -> None:
        write_text(self._pieces / f"{name}.json", json.dumps(piece))

    def read(self, name: str) -> Any:
        return self._read(self._pieces / f"{name}.json", f"delete it and run the {self.KIND} again")


class StudyFolder(Folder):
    KIND, FORMAT = "study", 6

    def design(self) -> StudyDesign:
        return StudyDesign(**self.saved_design())

    def claim(self, design: StudyDesign) -> None:
        """Start the folder, or check that it belongs to this design."""
        self.start(self.FORMAT, design.saved())
        wanted, saved = _as_text(design), _as_text(self.design())
        changed = [key for key in wanted if saved[key] != wanted[key]]
        if changed:
            raise InputError(
                f"{self.path} holds a study of another design, which differs in "
                f"{listed(changed)}; choose a new folder, or restore the design."
            )


def _as_text(design: StudyDesign) -> dict[str, str]:
    """As JSON, where NaN equals NaN, and neither the keys' order nor a prior's defaults count."""

    def stated(options: dict[str, Any]) -> dict[str, Any]:
        return {k: Prior(**v).stated() if k == "prior" else v for k, v in options.items()}

    models = {name: stated(options) for name, options in design.models.items()}
    fields = design.saved() | {"fit": stated(design.fit), "models": models}
    return {name: json.dumps(value, sort_keys=True) for name, value in fields.items()}
