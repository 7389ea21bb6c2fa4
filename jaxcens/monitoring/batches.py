"""Fit many series, each with its own model, in small batches that can be kept or sent away.

A batch is fitted and reduced to plain numbers in one task, so memory does not hold the draws of
the whole table. Batches are planned from all the series, finished or not, so a run that resumes
does the same arithmetic as one that was never stopped.
"""

import dataclasses
import functools
import zlib
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxcens.analysis.fitting.sampling import sample_batch
from jaxcens.analysis.results.fitted import Fitted, require_fitted
from jaxcens.base.doubts import for_each, recording, replay, unforeseen
from jaxcens.base.errors import InputError, Unfitted
from jaxcens.base.progress import Progress
from jaxcens.core.parts.checking import check_model
from jaxcens.io.data.observations import Observations
from jaxcens.io.text.dates import is_dated
from jaxcens.monitoring.choice import Choice
from jaxcens.monitoring.estimates import estimates
from jaxcens.monitoring.level import last_year_rows
from jaxcens.monitoring.realised import slope_weights
from jaxcens.monitoring.store import Answer, TrendFolder, fingerprint
from jaxcens.run import machine
from jaxcens.run.batches import Need, plan, seconds_for
from jaxcens.run.choices import extremes, sampling_cost
from jaxcens.run.dispatch import run_each

if TYPE_CHECKING:
    from distributed import Client

_CHAINS, _CHAIN_ROWS = 64, 2**17  # in a batch on a CPU: enough to fill its vectors, and at most
_FEW_COLUMNS = 8
_EARLY_END = 10  # by which ending early, and a program slow to compile, lower the cost of padding
_REGROUPED = 4  # batches in a task whose series end early, so that the slow ones can share one
_BYTES_A_ROW = 2**10  # of one chain on a GPU
# By what is kept of a fit. Raise one whenever a change would give other answers to the same job,
# so that a folder's old ones are left unused.
REVISIONS = {"estimates": 9, "_answer": 5, "complied": 6, "limited": 6}


class Job(NamedTuple):
    choice: Choice
    stream: int  # of random numbers
    summarise: functools.partial[Answer]  # from the fit
    levelled: bool = False  # its table gives levels, which need the last year's errors
    enough: Callable[[Fitted], bool] | None = None  # says when its chains may end

    @classmethod
    def of(
        cls,
        choice: Choice,
        summarise: functools.partial[Answer],
        levelled: bool = False,
        enough: Callable[[Fitted], bool] | None = None,
    ) -> "Job":
        """Raises the reason if the series cannot be fitted."""
        check_model(choice.data, choice.settings)
        # Ranks tell series apart, and do not change with names, units or the other series.
        ranks = np.argsort(choice.data.y.recorded, kind="stable").astype("<i8")
        return cls(choice, zlib.crc32(ranks.tobytes()), summarise, levelled, enough)

    def key(self) -> str:
        """The same for the same numbers, model and question, wherever the rows lie in a file."""
        data, encoding, settings, *_ = self.choice
        model = [encoding.response, encoding.terms, encoding.words, settings.changed(store=())]
        rows = data.y.arrays(), data.X, data.group, data.optional_arrays(), data.zone
        model += [encoding.sigma] if encoding.sigma else []
        question = self.summarise.func.__name__, self.summarise.keywords
        revision = REVISIONS[self.summarise.func.__name__]
        if data.time is not None and not is_dated(data.time):
            revision += 1  # the first judged the course of numbered years as if they were days
        if not np.isnan(self.summarise.keywords.get("standard", np.nan)):
            revision += 2  # the level was once that of the last sample
        # Keys of the first revision were made without its number.
        return fingerprint((model, rows, self.stream, question, *[revision] * (revision > 1)))


class _Task(NamedTuple):
    jobs: dict[str, Job]  # by key
    size: int  # the places, of which some may be spare
    like: list[Observations]  # the series that set its shape


def _need(job: Job) -> Need:
    data, _, settings, *_ = job.choice
    # Columns of zeros stand in for the terms that a series lacks, and a batch thins as it must.
    width = max(len(data.names), _FEW_COLUMNS * (data.noisy and not data.smooths))
    shape = width, len(data.smooths), data.box_cox.power, [*data.sides], settings.changed(thin=1)
    rows = len(data) * max(len(data.names) // _FEW_COLUMNS, 1) ** 2  # as the Gram matrix grows
    chains = machine.batch_size(min(_CHAINS, _CHAIN_ROWS // rows), _BYTES_A_ROW * rows)
    cost = sampling_cost(data, settings) / (_EARLY_END if job.enough else 1)
    most = chains * (_REGROUPED if job.enough else 1) // settings.chains
    return Need(repr(shape), len(data), cost, most)


def _slowness(choice: Choice) -> tuple[int, float]:
    """A batch runs as long as its slowest series, so like goes with like."""
    return -choice.settings.thin, choice.data.y.measured.mean()


def _plan(jobs: Mapping[str, Job], finished: Mapping[str, Answer]) -> tuple[list[_Task], int]:
    """The batches that are left to fit, and how many the whole table has."""
    each = sorted(jobs.items(), key=lambda item: _slowness(item[1].choice))
    needs, tasks, like = [_need(job) for _, job in each], list[_Task](), {}
    done = {i for i, (key, _) in enumerate(each) if key in finished}
    for members, size, kin in plan(needs, finished=done):
        if first := kin[0] not in like:
            choices = [each[i][1].choice for i in kin]
            like[kin[0]] = extremes([choice.data for choice in choices], choices[0].settings)
        task = _Task(dict(each[i] for i in members), size, like[kin[0]] * (members != kin))
        tasks.insert(0 if first else len(tasks), task)  # so that the programs compile side by side
    return tasks, len(plan(needs))


def _answers(batch: _Task, among: int, with_fits: bool) -> dict[str, Answer]:
    """The task of one batch, which shares the machine with `among` - 1 others."""
    jobs, found = list(batch.jobs.values()), {}
    streams = np.resize([job.stream for job in jobs], batch.size)
    datasets, settings = [job.choice.data for job in jobs], jobs[0].choice.settings
    workers = max(1, machine.worker_count() // among)
    watch = last_year_rows if jobs[0].levelled else None
    enough = [job.enough for job in jobs if job.enough]
    trends = (job for job in jobs if job.summarise.func is estimates)
    weights = [slope_weights(job.choice.data, job.summarise.keywords["unasked"]) for job in trends]
    fits = sample_batch(
        datasets, settings, streams, False, workers, batch.like, watch, weights, enough
    )
    for key, job, one in zip(batch.jobs, jobs, fits, strict=True):
        with recording() as warnings:
            try:
                fit = dataclasses.replace(require_fitted(one), encoding=job.choice.encoding)
                found[key] = job.summarise(fit) | ({"fit": fit} if with_fits else {})
            except InputError as error:
                found[key] = {"refused": str(error)}
        found[key]["warnings"] = warnings
    return found


@dataclasses.dataclass
class Fitter:
    """Where the series are fitted, and where their answers are kept."""

    folder: TrendFolder | None
    client: "Client | None"
    progress: bool
    reused: int = 0  # answers that came from the folder

    def answer(
        self, jobs: Mapping[str, Job | Unfitted], with_fits: bool = False
    ) -> dict[str, Answer | Unfitted]:
        """By label. `with_fits` adds each whole fit to its answer, which a folder cannot give."""
        keys = {label: job.key() for label, job in jobs.items() if isinstance(job, Job)}
        distinct = {keys[label]: job for label, job in jobs.items() if isinstance(job, Job)}
        found: dict[str, Any] = {} if with_fits or not self.folder else self.folder.find(distinct)
        self.reused += len(found)
        batches, total = _plan(distinct, found)

        def keep(_: int, answers: dict[str, Answer]) -> None:
            if self.folder:
                self.folder.keep(answers)
            found.update(answers)
            bar.add(len(answers))

        def run(some: list[_Task]) -> list[tuple[_Task, Exception]]:
            """Returns the batches that failed."""
            failures: dict[int, Exception] = {}
            tasks = [functools.partial(_answers, batch, total, with_fits) for batch in some]
            run_each(tasks, keep, self.client, failures.__setitem__)
            return [(some[number], failures[number]) for number in sorted(failures)]

        needs = [_need(job) for batch in batches for job in batch.jobs.values()]
        guess = seconds_for(sum(need.rows * need.sweeps for need in needs))
        with Progress("Fitting the series", len(needs), self.progress, guess, len(batches)) as bar:
            failed = [batch for batch, _ in run(batches)]
            # Each series of a batch that failed is tried alone, so that only the culprit is lost.
            again = [one._replace(jobs=dict([job])) for one in failed for job in one.jobs.items()]
            found |= {key: unforeseen(error) for one, error in run(again) for key in one.jobs}
        by_label = {k: found[keys[k]] if k in keys else v for k, v in jobs.items()}
        return for_each(_with_warnings, by_label)


def _with_warnings(answer: Answer) -> Answer | Unfitted:
    replay(answer["warnings"])
    return Unfitted(answer["refused"]) if "refused" in answer else answer
