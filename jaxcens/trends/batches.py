"""Fit each series its own model, in as few batches as their models allow."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from jaxcens.base.doubts import about
from jaxcens.base.errors import InputError
from jaxcens.data.checks import check_and_warn
from jaxcens.data.description import describe_batch
from jaxcens.fitting.one_series import announce
from jaxcens.fitting.sampling import sample
from jaxcens.formulas.parsing import read_terms
from jaxcens.results.fitted import Fitted, Unfitted
from jaxcens.trends.choice import Choice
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
    series: Mapping[str, Any], choose: Callable[[Any], Choice], progress: bool, first: bool = False
) -> dict[str, Fitted | Unfitted]:
    """The `first` fit of these rows describes them."""

    def checked(one: Any) -> Choice:
        choice = choose(one)
        check_and_warn(choice.data, choice.settings)
        require_identified(choice.data, bool(read_terms(choice.encoding.terms).cycles))
        return choice

    found, alike = for_each(checked, series), defaultdict(list)
    chosen = {label: one for label, one in found.items() if isinstance(one, Choice)}
    if progress and chosen and first:
        announce(describe_batch({label: one.data for label, one in chosen.items()}))
    for number, label in enumerate(series):
        if one := chosen.get(label):
            alike[one.data.names, one.settings.outliers].append((number, label))
    for numbers, labels in (zip(*batch, strict=True) for batch in alike.values()):
        datasets, settings = [chosen[label].data for label in labels], chosen[labels[0]].settings
        for label, fit in zip(labels, sample(datasets, settings, numbers, progress), strict=True):
            encoding = chosen[label].encoding
            found[label] = (
                dataclasses.replace(fit, encoding=encoding) if isinstance(fit, Fitted) else fit
            )
    return found
