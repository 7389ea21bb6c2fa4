"""Fit each series its own model, in as few batches as their models allow."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from jaxcens.base.errors import InputError
from jaxcens.base.settings import Settings
from jaxcens.data.checks import check_model
from jaxcens.data.description import describe_batch
from jaxcens.fitting.many_series import warn_of_doubts
from jaxcens.fitting.one_series import announce
from jaxcens.fitting.sampling import sample
from jaxcens.formulas.observing import Rows
from jaxcens.results.fitted import Batch, Fitted, Unfitted
from jaxcens.trends.choice import Choice, Designer, choose


def fit_each(
    series: Mapping[str, Rows],
    flow: Any,
    curved: bool,
    design_of: Designer,
    settings: Settings,
    progress: bool,
) -> Batch:
    chosen: dict[str, Choice] = {}
    found: dict[str, Fitted | Unfitted] = {}
    alike: dict[Any, list[str]] = defaultdict(list)
    for label, rows in series.items():
        try:
            choice = choose(rows, flow, curved, design_of)
            check_model(choice.data, settings)
        except InputError as error:
            found[label] = Unfitted(str(error))
        else:
            chosen[label] = choice
            alike[choice.data.names].append(label)
    datasets = {label: choice.data for label, choice in chosen.items()}
    if not curved:  # those are the same rows again
        warn_of_doubts(datasets, settings)
    if progress and datasets and not curved:
        announce(describe_batch(datasets))
    numbers = {label: number for number, label in enumerate(series)}
    for labels in alike.values():
        fits = sample(
            [datasets[k] for k in labels], settings, [numbers[k] for k in labels], progress
        )
        for label, fit in zip(labels, fits, strict=True):
            encoding = chosen[label].encoding
            found[label] = (
                dataclasses.replace(fit, encoding=encoding) if isinstance(fit, Fitted) else fit
            )
    return Batch({label: found[label] for label in series})
