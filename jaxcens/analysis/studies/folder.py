"""The folder of a study, which belongs to one design."""

import json
from typing import Any

from jaxcens.analysis.studies.design import StudyDesign
from jaxcens.base.errors import InputError, listed
from jaxcens.base.prior import Prior
from jaxcens.run.jobs import Folder


class StudyFolder(Folder):
    KIND, FORMAT = "study", 6

    def design(self) -> StudyDesign:
        return StudyDesign(**self.saved_design())

    def claim(self, design: StudyDesign) -> None:
        """Start the folder, or check that it belongs to this design."""
        self.start(design.saved())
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
