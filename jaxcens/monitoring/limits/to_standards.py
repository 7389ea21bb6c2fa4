"""The question of compliance: estimate each series' statistic, and hold it to its standards."""

from jaxcens.base.doubts import CHECKS, ignoring, is_ignored, note
from jaxcens.base.limit_options import Compliance
from jaxcens.monitoring import record
from jaxcens.monitoring.fitter import Job
from jaxcens.monitoring.level import last_year_rows
from jaxcens.monitoring.limits import compliance, standing
from jaxcens.monitoring.limits.model import is_one_sided
from jaxcens.monitoring.limits.question import (
    LimitQuestion,
    fitted_row,
    job_of,
    read_without_copies,
)
from jaxcens.monitoring.pipeline import Request, Results, Row, SeriesResult, Tables, each
from jaxcens.monitoring.series import SiteSeries
from jaxcens.monitoring.shape import Change

_OF_MODEL = "outliers", "scale"  # checks of the values as fitted, and not as written
_OF_END = {
    "minimum": ("minimum", "p_below", "p_below_next_year", "below_minimum"),
    "standard": ("standard", "p_exceed", "p_exceed_next_year", "above_standard"),
}
_OF_BOUNDS = (
    *("minimum", "standard", "status", "complies", "p_below", "p_exceed", "p_below_next_year"),
    *("p_exceed_next_year", *compliance.OF_YEAR, "below_minimum", "above_standard"),
)


def _without_outlook(row: Row, change: Change, series: SiteSeries) -> Row:
    """A straight line would forecast wrongly where the course has turned."""
    years = int(series.column.latest - change.year - 0.1)
    since = f"For the years since, pass last={years} (--last {years})." if years >= 2 else ""
    when = f"{series.column.latest - change.year:.1f} years before the file's end"
    note(
        "shape",
        f"The course is not straight: it {change.kind} about {when}, so the figures are for the "
        f"period as a whole, and there is no forecast.",
        since,
    )
    return {name: value for name, value in row.items() if name not in compliance.OF_OUTLOOK}


def _in_words(asked: Compliance) -> str:
    name = {"mean": "mean", 0.5: "median"}.get(asked.statistic, f"{asked.statistic} quantile")
    return (
        f"`estimate` is the {name} over the period that was sampled. Each limit is one-sided, "
        f"with {100 * asked.confidence:g}% confidence. It is above or below a standard only if "
        "both limits are. It complies only if its last year's samples do too."
    )


class ComplianceQuestion(LimitQuestion):
    needs_dates = False
    options: Compliance

    def __init__(self, request: Request) -> None:
        super().__init__(request, Compliance.among(request.keywords))

    def prepare(self, results: Results) -> None:
        each(read_without_copies, results)
        self.bounds = {
            label: standing.Bounds.of(record.samples_of(one.series, None), one.series.linear)
            for label, one in results.items()
        }
        self.fitted = each(lambda result: standing.on_one_standard(result.series), results)
        rescaled = {k: one for k, one in self.fitted.items() if one is not results[k].series}
        self.examine(results, {k: one for k, one in self.fitted.items() if k not in rescaled})
        # Rescaling would hide ties and codes, so such a series is checked as written too.
        with ignoring(["outliers"]):
            self.examine(results, {label: results[label].series for label in rescaled})
        with ignoring(set(CHECKS) - set(_OF_MODEL)):
            self.examine(results, rescaled)

    def job(self, result: SeriesResult) -> Job | None:
        choice = result.choice
        if is_one_sided(choice.data.y):
            return None
        watch = last_year_rows if choice.settings.order else None
        asked = self.options.changed(minimum=None)  # which is in the bounds
        bounds = self.bounds[result.label]
        return job_of(choice, compliance.complied, watch, bounds=bounds, asked=asked)

    def conclude(self, result: SeriesResult) -> Row:
        bounds, change = self.bounds[result.label], result.answer.get("change")
        samples = record.samples_of(self.fitted[result.label], None)
        assert samples is not None
        if result.job:
            row = fitted_row(result)
        else:
            row = compliance.counted_statistic(samples.y, bounds.standard, self.options)
        if change and result.series.standards and not is_ignored("shape"):
            row = _without_outlook(row, Change(*change), result.series)
        return row | standing.held(row, samples, bounds, self.options)

    def describe(self, result: SeriesResult) -> None:
        super().describe(result)
        if not result.misread:
            bounds = self.bounds[result.label]
            result.row |= record.describe(result.series, result.samples, bounds.standard)
            result.row |= standing.counts_of(result.samples, bounds)

    def tabulate(self, results: Results) -> Tables:
        # A range in one cell gives both ends, whichever option named it.
        named = set(self.request.keywords).union(*(result.row for result in results.values()))
        unused = [name for end, names in _OF_END.items() if end not in named for name in names]
        self.columns = list(compliance.OF_STATISTIC)
        if named & set(_OF_END):
            self.columns += [name for name in _OF_BOUNDS if name not in unused]
        ends = (end for one in results.values() if one.samples for end in one.samples.allowed)
        if any(map(record.varies, ends)):
            self.notes.insert(0, standing.VARYING)
        self.notes.insert(0, _in_words(self.options))
        return super().tabulate(results)
