"""Fit many series, each with its own model, in small batches that can be kept or sent away.

A batch is fitted and reduced to plain numbers in one task, so memory does not hold the draws of
the whole table. Batches are planned from all the series, finished or not, so a run that resumes
does the same arithmetic as one that was never stopped.
"""

import dataclasses
import functools
import hashlib
import os
import re
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxcens.analysis.fitting.sampling import sample_batch
from jaxcens.analysis.results.fitted import Fitted, require_fitted
from jaxcens.base.doubts import for_each, recording, replay
from jaxcens.base.errors import InputError, Unfitted, warn
from jaxcens.base.progress import Progress
from jaxcens.core.parts.checking import check_model
from jaxcens.io.data.observations import Observations
from jaxcens.monitoring.choice import Choice
from jaxcens.run import machine
from jaxcens.run.batches import Need, plan
from jaxcens.run.choices import extremes, sampling_cost
from jaxcens.run.jobs import Folder, Task, Workers, run_jobs

if TYPE_CHECKING:
    from distributed import Client

Answer = dict[str, Any]  # what JSON can hold
_CHAINS, _CHAIN_ROWS = 64, 2**17  # in a batch on a CPU: enough to fill its vectors, and at most
_FEW_COLUMNS = 8
_EARLY_END = 10  # by which ending early, and a program slow to compile, lower the cost of padding
_REGROUPED = 4  # batches in a task whose series end early, so that the slow ones can share one
_BYTES_A_ROW = 2**10  # of one chain on a GPU
# Raise it whenever a change would give other answers to the same job, so that a folder's old ones
# are left unused.
REVISION = 2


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


def _digest(*parts: Any) -> str:
    return hashlib.sha256(b"".join(_bytes(parts))).hexdigest()[:24]


@dataclasses.dataclass(frozen=True)
class Job:
    """One series' model, and what to keep of its fit. Making one refuses what cannot be fitted."""

    choice: Choice
    summarise: functools.partial[Answer]  # from the fit; its keywords are part of the key
    watch: Callable[[Observations], np.ndarray] | None = None  # the rows of `Fitted.watched`
    weights: functools.partial[np.ndarray] | None = None  # for `Fitted.between`
    enough: Callable[[Fitted], bool] | None = None  # says when its chains may end
    whole: bool = False  # its answer holds the "fit" itself, which a folder cannot give

    def __post_init__(self) -> None:
        check_model(self.choice.data, self.choice.settings)

    @property
    def stream(self) -> int:
        """Of random numbers. Ranks do not change with names, units or the other series."""
        ranks = np.argsort(self.choice.data.y.recorded, kind="stable").astype("<i8")
        return zlib.crc32(ranks.tobytes())

    @property
    def key(self) -> str:
        """The same for the same numbers, model and question, wherever the rows lie in a file."""
        data, encoding, settings, *_ = self.choice
        model = encoding.response, encoding.terms, encoding.sigma, encoding.words
        rows = data.y.arrays(), data.X, data.group, data.optional_arrays(), data.zone
        function = self.summarise.func
        question = function.__module__, function.__qualname__, self.summarise.keywords
        weights = self.weights and self.weights.keywords
        return _digest(model, settings.changed(store=()), rows, question, weights, REVISION)


class TableFolder(Folder):
    """A piece is one batch's answers. Old ones stay, so a return to old options is free."""

    KIND, FORMAT = "trend", 1

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(path)
        self.start({})

    def knows(self, piece: str) -> bool:
        return bool(re.fullmatch(r"[0-9a-f]{24}(?:_\d+)?", piece))

    def keep(self, pieces: Mapping[str, Answer]) -> None:
        plain = {key: {k: v for k, v in one.items() if k != "fit"} for key, one in pieces.items()}
        super().keep({_digest(*pieces): plain})

    def find(self, keys: Collection[str]) -> dict[str, Answer]:
        found: dict[str, Answer] = {}
        for name in self.names():
            try:
                found |= {key: answer for key, answer in self.read(name).items() if key in keys}
            except InputError as error:
                warn(f"A piece in {self.path} is damaged, so its series are fitted again. {error}")
        return found


def _need(job: Job, workers: Workers) -> Need:
    data, _, settings, *_ = job.choice
    # Columns of zeros stand in for the terms that a series lacks, and a batch thins as it must.
    width = max(len(data.names), _FEW_COLUMNS * (data.noisy and not data.smooths))
    shape = width, len(data.smooths), data.box_cox.power, [*data.sides], settings.changed(thin=1)
    rows = len(data) * max(len(data.names) // _FEW_COLUMNS, 1) ** 2  # as the Gram matrix grows
    chains = machine.batch_size(
        min(_CHAINS, _CHAIN_ROWS // rows), _BYTES_A_ROW * rows, workers.card
    )
    cost = sampling_cost(data, settings) / (_EARLY_END if job.enough else 1)
    most = chains * (_REGROUPED if job.enough else 1) // settings.chains
    if workers.card:  # which would take more than the host can hold the draws of
        values = (width + 2) ** 2 + (3 * job.watch(data).size if job.watch else 0)
        size = 8 * values * settings.chains * settings.draws
        most = min(most, machine.held_on_host(size, workers.on_host))
    return Need(repr(shape), len(data), cost, most)


def _slowness(choice: Choice) -> tuple[int, float]:
    """A batch runs as long as its slowest series, so like goes with like."""
    return -choice.settings.thin, choice.data.y.measured.mean()


def _fit_batch(size: int, like: list[Observations], among: int, jobs: list[Job]) -> list[Answer]:
    """The batch has `size` places, of which some may be spare, and the shape of `like`.

    It shares the machine with `among` - 1 others.
    """
    first = jobs[0]
    datasets = [job.choice.data for job in jobs]
    streams = np.resize([job.stream for job in jobs], size)
    weights = [job.weights(job.choice.data) for job in jobs if job.weights]
    enough = [job.enough for job in jobs if job.enough]
    workers = max(1, machine.worker_count() // among)
    fits = sample_batch(
        datasets, first.choice.settings, streams, False, workers, like, first.watch, weights, enough
    )
    return list(map(_summarised, jobs, fits))


def _summarised(job: Job, fit: Fitted | Unfitted) -> Answer:
    with recording() as warnings:
        try:
            fit = dataclasses.replace(require_fitted(fit), encoding=job.choice.encoding)
            answer = job.summarise(fit) | ({"fit": fit} if job.whole else {})
        except InputError as error:
            answer = {"refused": [error.cause, error.remedy], "check": error.check}
    return answer | {"warnings": warnings}


def _tasks(jobs: Mapping[str, Job], finished: Collection[str], workers: Workers) -> list[Task]:
    """The batches that are left to fit."""
    keys = sorted(jobs, key=lambda key: _slowness(jobs[key].choice))
    needs = [_need(jobs[key], workers) for key in keys]
    done = {place for place, key in enumerate(keys) if key in finished}
    among = len(plan(needs))
    tasks: list[Task] = []
    shapes = {}
    for members, size, kin in plan(needs, finished=done):
        is_new = kin[0] not in shapes
        if is_new:
            choices = [jobs[keys[place]].choice for place in kin]
            shapes[kin[0]] = extremes([choice.data for choice in choices], choices[0].settings)
        like = [] if members == kin else shapes[kin[0]]
        work = functools.partial(_fit_batch, size, like, among)
        task = Task(work, {keys[place]: jobs[keys[place]] for place in members})
        tasks.insert(0 if is_new else len(tasks), task)  # so that the programs compile side by side
    return tasks


@dataclasses.dataclass
class Fitter:
    """Where the series are fitted, and where their answers are kept."""

    folder: TableFolder | None
    client: "Client | None"
    progress: bool
    reused: int = 0  # answers that came from the folder

    def answer(self, jobs: Mapping[str, Job]) -> dict[str, Answer | Unfitted]:
        """By label."""
        keys = {label: job.key for label, job in jobs.items()}
        distinct = {keys[label]: job for label, job in jobs.items()}
        plain = {key for key, job in distinct.items() if not job.whole}
        found = self.folder.find(plain) if self.folder else {}
        self.reused += len(found)
        tasks = _tasks(distinct, found, Workers.of(self.client)) if distinct.keys() - found else []
        left = sum(len(task.jobs) for task in tasks)
        with Progress("Fitting the series", left, self.progress, len(tasks)) as bar:
            found |= run_jobs(tasks, self.folder, self.client, bar, forgiving=True)
        return for_each(_with_warnings, {label: found[key] for label, key in keys.items()})


def _with_warnings(answer: Answer) -> Answer:
    replay(answer["warnings"])
    if "refused" in answer:
        raise InputError(*answer["refused"], check=answer["check"])
    return answer
