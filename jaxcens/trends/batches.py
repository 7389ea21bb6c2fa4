"""Fit each series its own model, in as few batches as their models allow."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from jaxcens.base.doubts import about
from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.data.checks import check_and_warn
from jaxcens.data.description import describe_batch
from jaxcens.fitting.one_series import announce
from jaxcens.fitting.sampling import sample
from jaxcens.formulas.observing import Rows
from jaxcens.formulas.parsing import read_terms
from jaxcens.results.fitted import Fitted, Unfitted
from jaxcens.trends.choice import Choice, Designer, choose
from jaxcens.trends.verdicts import require_identified


def for_each(work: Callable[[Any], Any], series: Mapping[str, Any]) -> dict[str, Any]:
    """One series' doubts and refusal are its own. One that has no fit is passed on as it is."""
    found = {}
    for label, one in series.items():
        try:
            with about(label):
                found[label] = one if isinstance(one, Unfitted) else work(one)
        except InputError as error:
            found[label] = Unfitted(str(error))
    return found


def fit_each(
    series: Mapping[str, Rows | Unfitted],
    flow: Any,
    curved: bool,
    design_of: Designer,
    settings: Settings,
    progress: bool,
) -> dict[str, Fitted | Unfitted]:
    def checked(rows: Rows) -> Choice:
        choice = choose(rows, flow, curved, design_of)
        check_and_warn(choice.data, settings)
        require_identified(choice.data, bool(read_terms(choice.encoding.terms).cycles))
        return choice

    found, alike = for_each(checked, series), defaultdict(list)
    datasets = {label: one.data for label, one in found.items() if isinstance(one, Choice)}
    if progress and datasets and not curved:  # the curves are for the same rows again
        announce(describe_batch(datasets))
    for number, label in enumerate(series):
        if label in datasets:
            alike[datasets[label].names].append((number, label))
    for numbers, labels in (zip(*batch, strict=True) for batch in alike.values()):
        fits = sample([datasets[label] for label in labels], settings, numbers, progress)
        for label, fit in zip(labels, fits, strict=True):
            encoding = found[label].encoding
            found[label] = (
                dataclasses.replace(fit, encoding=encoding) if isinstance(fit, Fitted) else fit
            )
    return found
