"""`fit_table`: a formula and a table."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxcens.analysis.fitting.many_series import fit_batch
from jaxcens.analysis.fitting.one_series import fit_observations
from jaxcens.analysis.results.arviz_io import Result, as_result
from jaxcens.analysis.results.fitted import Batch, Fitted
from jaxcens.analysis.results.overlooked_noise import warn_of_noise
from jaxcens.base.doubts import Ignore, ignoring, refusing
from jaxcens.base.errors import InputError
from jaxcens.base.input_options import DailyFlows, Feedback, Roles, Where
from jaxcens.base.options import documenting
from jaxcens.base.settings import OF_ERRORS, Settings, states_errors
from jaxcens.core.parts.checking import check_and_warn, warn_of_idle_options
from jaxcens.io.data.types import Files, Flags, Frequency, Labels, Noise, Numbers, Table, Times
from jaxcens.io.files.reading import Source
from jaxcens.io.formulas.remarks import as_remarked
from jaxcens.io.formulas.selecting import read_design


@documenting(Roles, DailyFlows, Settings, Feedback, others=Settings.declared())
def fit_table(
    formula: str,
    table: pd.DataFrame | Files,
    *,
    flag: str | Flags | None = None,
    limit: str | Numbers | None = None,
    side: str = "left",
    floor: str | Numbers | None = None,
    ceiling: str | Numbers | None = None,
    lower: str | Numbers | None = None,
    quantitation_limit: str | Numbers | None = None,
    rounded: str | Numbers | None = None,
    words: Mapping[Any, str] | None = None,
    substituted: bool = False,
    unit: str | None = None,
    limit_unit: str | None = None,
    to_unit: str | None = None,
    time: str | Times | None = None,
    time_unit: str | None = None,
    freq: Frequency | None = None,
    repeats: str = "refuse",
    noise: str | Noise | None = None,
    group: str | Labels | None = None,
    sigma: str | None = None,
    daily: Table | None = None,
    where: Where = None,
    by: str | list[str] | None = None,
    ignore: Ignore = None,
    progress: bool = True,
    **options: object,
) -> Result:
    """Fit a formula such as "log(conc) ~ log(flow) + trend(date) + season(date)".

    A transform of the response applies to its limits too. A row with a missing predictor becomes
    a missing step. The errors are AR(1) plus measurement noise, unless the options state them:
    `order=1` gives AR(1) alone.

    Args:
        formula: The response, ~ and the predictors, in the table's column names.
        table: A DataFrame, or one or more files for `read_table`. In the options, text names one
            of its columns or is an expression of them, and limits are in its units.
        **options: Any of the options below, from `order` on.

    Returns:
        A result as from `fit`. With `by`, it has the extra dimension "series".

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> jc.summary(fit).index[-1]
        'percent_a_year[trend(date)]'
    """
    roles, feedback = Roles.among(locals()), Feedback.among(locals())
    for name, term in (("slopes", "(1 + x | group)"), ("offset", "offset(x)")):
        if name in options:
            raise InputError(f"With a table, {name}= is part of the formula; add {term} to that.")
    roles, settings = as_asked(formula, roles, options if by is None else {"store": (), **options})
    with ignoring(feedback.ignore), refusing():
        return as_result(fit_source(formula, Source.of(table), roles, settings, progress, daily))


def as_asked(formula: str, roles: Roles, options: Mapping[str, Any]) -> tuple[Roles, Settings]:
    """From the settings that were given, and the formula's remark. Stated errors gain no noise."""
    given = {k: v for k, v in options.items() if v is not None or k not in OF_ERRORS}
    roles, settings = as_remarked(formula, roles, Settings.of(given))
    if roles.noise is None and states_errors(given):
        roles = roles.changed(noise=False)
    return roles, settings


def fit_source(
    formula: str,
    source: Source,
    roles: Roles,
    settings: Settings,
    progress: bool,
    daily: Any = None,
) -> Fitted | Batch:
    design = read_design(formula, source, roles, settings.ordered, daily)
    settings = design.settings(settings)
    if design.series.selection.by:
        builders = {label: part.observe for label, part in design.by_series().items()}
        return fit_batch(builders, roles.freq, settings, progress, design.encoding)
    data = design.observe(roles.freq)
    check_and_warn(data, settings)
    warn_of_idle_options([data], settings)
    found = fit_observations(data, settings, progress, design.encoding)
    warn_of_noise({None: found})
    return found
