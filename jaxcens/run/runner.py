"""Run chains in batches over cores and devices, in chunks short enough to interrupt."""

import functools
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxcens.base.progress import Progress
from jaxcens.base.settings import Settings
from jaxcens.core.sampler import driver
from jaxcens.core.sampler.chain import Draw, draw_shapes
from jaxcens.core.sampler.driver import Chunk, Variant
from jaxcens.core.tunings.compiling import double_precision, run_once
from jaxcens.run import batches, machine
from jaxcens.run.packing import pick
from jaxcens.run.padding import padded
from jaxcens.run.preparation import Prepared

SUPERCHAINS = 16  # chains whose indices agree modulo this start from the same point
_CACHE_ROWS = 2**14  # rows times chains: a batch that stays in a core's cache
_SHARED_SLOTS = 2**17  # the same for a condensed series, whose sums are read once for all chains
_MOST_LANES = 64  # of a condensed series, past which its small arrays leave the cache
_SIDE_BY_SIDE = 8  # chains, from which they fill a core's vectors better than rows do
_FULL_VECTORS, _MOST_SCANNED = 64, 2**17  # chains that a scan wants, and rows times chains at most
_FULL_CARD = 2**18  # rows times chains that keep a GPU's filter busy; more would wait for the last
_WORKING_ARRAYS = 32  # as long as the series, that a sweep holds beside a few for each column
_SCORED_COLUMNS = 48  # that take as much room as the proposals that a GPU scores together
_BLOCK_VALUES = 2**20  # kept values that one call may return
_SMALL_JOB = 2**22  # rows times sweeps, which run in a fraction of the time to compile them
_FIRST_CALL_ROWS = 2**22  # rows times sweeps, before the pace is known
_STOPS = 2, 3, 4, 6, 8  # eighths of the draws, after which a series may be found to have enough


_CALL_SECONDS = 0.25
_GROWTH = 8  # a quick chunk is timed badly, so the next is at most this many times as long


class Call(NamedTuple):
    """After `done` sweeps, make `draws` more draws of `thin` sweeps each."""

    done: int
    draws: int
    thin: int
    place: int | None  # the index of the first of them, or None if they are discarded

    @property
    def sweeps(self) -> int:
        return self.draws * self.thin


class Schedule(NamedTuple):
    warmup: int
    draws: int
    thin: int
    block: int  # the most draws that a chunk has room for

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draws * self.thin

    def step(self, done: int, budget: int) -> Call:
        """The next chunk, of at most `budget` sweeps."""
        kept = max(done - self.warmup, 0) // self.thin
        to_next_draw = self.warmup + (kept + 1) * self.thin - done
        allowed = min(self.thin, budget)
        if to_next_draw > allowed:  # in the warm-up, or between two draws that are far apart
            return Call(done, 1, min(budget, to_next_draw - allowed), None)
        if to_next_draw < self.thin:  # the end of a draw that an earlier chunk began
            return Call(done, 1, to_next_draw, kept)
        return Call(done, min(budget // self.thin, self.block, self.draws - kept), self.thin, kept)

    def paced(self, budget: int, done: int = 0) -> Iterator[Call]:
        """Every chunk, each sized by how long the caller took over the one before."""
        while done < self.sweeps:
            step, began = self.step(done, budget), time.perf_counter()
            yield step
            pace = step.sweeps / max(time.perf_counter() - began, 1e-6)
            budget = max(1, min(_GROWTH * budget, int(pace * _CALL_SECONDS)))
            done += step.sweeps


def _lane_count(
    total: int,
    rows: int,
    columns: int,
    workers: int,
    on_cpu: int = _CACHE_ROWS,
    busy: float = np.inf,
) -> int:
    """Chains in a batch. `on_cpu` and `busy` are limits on the rows times the chains."""
    most = min(machine.batch_size(on_cpu, 8 * (_WORKING_ARRAYS + 4 * columns)), busy) // rows
    lanes = batches.even_size(total, most, workers)
    return lanes + -lanes % 8 * (lanes > 32)  # whole vectors


@functools.lru_cache(maxsize=4096)
def _random_words(seed: int, series: int, chain: int, count: int) -> np.ndarray:
    return np.random.SeedSequence(seed, spawn_key=(series, chain)).generate_state(count)


def _streams(
    seed: int, series: np.ndarray, chain: np.ndarray, scatter: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each chain's key, and the uniforms that scatter its start, which a superchain shares."""
    pairs = list(zip(series.tolist(), chain.tolist(), strict=True))
    keys = [_random_words(seed, s, c, 2) for s, c in pairs]
    words = [_random_words(seed, s, c % SUPERCHAINS, 2 + scatter)[2:] for s, c in pairs]
    return np.array(keys), np.array(words) / 2**32


class Sampled(NamedTuple):
    """In scaled units, with a leading axis over the series."""

    draws: Draw  # then by chain and draw
    completed: Float[np.ndarray, "*series row"]  # the first chain's last w
    shares: dict[str, Float[np.ndarray, "*series row"]]  # of the sweeps that each tally counted
    made: Int[np.ndarray, "*series"]  # draws in each chain; any later ones mean nothing


Enough = Callable[[int, Sampled], bool]  # of a series' number and its draws so far
Chains = Int[np.ndarray, " chain"]


class Run:
    """Chains numbered series by series, and the arrays that their draws go into."""

    def __init__(
        self, prepared: Prepared, settings: Settings, numbers: np.ndarray, workers: int
    ) -> None:
        self.prepared, self.settings, self.numbers = prepared, settings, numbers
        self.total = len(numbers) * settings.chains
        series, _, layout, _ = prepared.stacked
        sweeps_rows = not prepared.plan.condensed or "log_likelihood" in settings.store
        self.rows = series.age.shape[-1] if sweeps_rows else layout.slots[0].size
        columns = series.X.shape[-2] + settings.order
        room = _SHARED_SLOTS if len(numbers) == 1 else _CACHE_ROWS
        on_cpu = _CACHE_ROWS if sweeps_rows else min(room, _MOST_LANES * self.rows)
        busy = np.inf
        if not series.model.banded:
            on_cpu, busy = min(_FULL_VECTORS * self.rows, _MOST_SCANNED), _FULL_CARD
        if prepared.plan.parallel and not series.model.banded:
            columns += _SCORED_COLUMNS
        self.lanes = _lane_count(self.total, self.rows, columns, workers, on_cpu, busy)
        shapes = draw_shapes(settings.store, prepared.problem(0), pick(prepared.start, 0))
        values = sum(leaf.size for leaf in jax.tree.leaves(shapes))
        remedy = "keep fewer draws and raise thin"
        if settings.store:
            remedy = f"keep the parameters alone with store=(), or {remedy}"
        machine.require_memory(8 * values * self.total * settings.draws, remedy)
        block = 2 ** int(np.clip(np.log2(_BLOCK_VALUES / (values * self.lanes)), 0, 8))
        last = not series.model.banded and self.lanes >= _SIDE_BY_SIDE
        shared = len(numbers) == 1
        self.variant = Variant(prepared.plan, settings.store, block, shared, last)
        self.schedule = Schedule(prepared.warmup, settings.draws, settings.thin, block)
        self.small = self.total * self.schedule.sweeps * series.age.shape[-1] < _SMALL_JOB
        # Each chain as it stands, once `begin` has shaped it; and its tallies after the warm-up.
        self.states: Any = None
        self._shaping = threading.Lock()
        tallied = (values.name for values in series.model.rows if values.tally)
        self.warmed = {name: np.zeros((self.total, series.age.shape[-1])) for name in tallied}
        self.warm, self.made = np.zeros((2, self.total), int)  # sweeps until then, and in all
        lead, kinds = (self.total, settings.draws), {"b": bool, "f": float}
        self.output = jax.tree.map(lambda x: np.empty(lead + x.shape, kinds[x.dtype.kind]), shapes)

    def batches(self, chains: Chains | None = None) -> list[Chains]:
        chains = np.arange(self.total) if chains is None else chains
        return np.split(chains, range(self.lanes, len(chains), self.lanes))

    def arguments(self, chains: Chains) -> tuple[Any, ...]:
        """Of `driver.advance`, at the start. The last chain fills any spare lanes."""
        series, chain = np.divmod(padded(chains, self.lanes), self.settings.chains)
        start = pick(self.prepared.start, series)
        scattered = self.prepared.stacked.series.model.size(pick(start, 0))
        keys, uniforms = _streams(self.settings.seed, self.numbers[series], chain, scattered)
        problem = self.prepared.problem(0 if self.variant.shared else series)
        given = problem, keys, start, uniforms.astype(self.settings.dtype)
        problem, keys, start, uniforms = jax.device_put(given, machine.devices()[0])
        scatter = uniforms if self.prepared.scattered else None
        warmup = np.array(self.prepared.warmup, self.settings.dtype)
        with run_once(self.small):
            quick = self.rows < 2**14
            start, sums = driver.begin(self.variant, problem, start, scatter, warmup, quick=quick)
        return problem, keys, start, sums

    def advance(self, chains: Chains, draws: int, progress: Progress) -> None:
        """Take one batch of chains, which have all come as far, on to so many draws."""
        problem, keys, states, sums = self.arguments(chains)
        done = int(self.made[chains[0]])
        if done:
            states = pick(self.states, padded(chains, self.lanes))
        advance = functools.partial(driver.advance, self.variant, problem, keys, quick=self.small)
        nothing: Any = np.zeros(3, np.int32)
        advance(states, sums, Chunk(*nothing), run=False)  # so that compiling does not set the pace
        schedule = self.schedule._replace(draws=draws)
        for step in schedule.paced(max(1, _FIRST_CALL_ROWS // (self.lanes * self.rows)), done):
            machine.check_stop()
            counts: Any = np.array([step.done, step.draws, step.thin], np.int32)
            states, kept = jax.block_until_ready(advance(states, sums, Chunk(*counts)))
            if step.place is not None:
                _put(self.output, kept, chains, step.place, step.draws)
            elif step.done < schedule.warmup:
                _put(self.warmed, {name: states[name] for name in self.warmed}, chains)
                self.warm[chains] = step.done + step.sweeps
            progress.add(len(chains) * step.sweeps)
        with self._shaping:
            if self.states is None:
                self.states = jax.tree.map(
                    lambda x: np.empty((self.total, *x.shape[1:]), x.dtype), states
                )
        _put(self.states, states, chains)
        self.made[chains] = schedule.sweeps

    def sampled(self) -> Sampled:
        shape = len(self.numbers), self.settings.chains
        counted = (self.made - self.warm)[:, None]
        shares = {k: (self.states[k] - warmed) / counted for k, warmed in self.warmed.items()}
        draws, shares = jax.tree.map(
            lambda x: x.reshape(shape + x.shape[1:]), (self.output, shares)
        )
        count = (self.made[:: shape[1]] - self.schedule.warmup) // self.schedule.thin
        completed = np.asarray(self.states.latent[:: shape[1]], float)
        return Sampled(draws, completed, {k: each.mean(1) for k, each in shares.items()}, count)


def _put(wholes: Any, parts: Any, chains: Chains, first: int = 0, draws: int = 0) -> None:
    """Copy a batch's arrays into those of all the chains: whole, or so many draws of them."""
    to, of = ((np.s_[first : first + draws],), (np.s_[:draws],)) if draws else ((), ())
    for whole, part in zip(*map(jax.tree.leaves, (wholes, jax.device_get(parts))), strict=True):
        whole[chains, *to] = part[: len(chains), *of]


def run_chains(
    prepared: Prepared,
    settings: Settings,
    numbers: Int[np.ndarray, " series"],
    progress: bool = False,
    workers: int | None = None,
    enough: Enough | None = None,
) -> Sampled:
    """A chain's random stream depends on the seed, its series' number and its own index alone.

    With `enough` the chains run in rounds, and those that need more share the next one's batches.
    """
    workers = workers or machine.worker_count()
    with double_precision():
        run = Run(prepared, settings, numbers, workers)
    running, sweeps = np.arange(run.total).reshape(len(numbers), -1), run.schedule.sweeps
    with Progress("Sampling", run.total * sweeps, progress) as bar:
        for eighths in _STOPS if enough else _STOPS[-1:]:
            draws = -(-settings.draws * eighths // 8)
            work = functools.partial(run.advance, draws=draws, progress=bar)
            machine.in_threads(work, run.batches(running.ravel()), workers)
            found = run.sampled()
            if enough is None or draws == settings.draws:
                break
            series = running[:, 0] // settings.chains
            ended = np.array([enough(i, pick(found, i)) for i in series])
            bar.add((sweeps - run.made[running[ended]]).sum())
            running = running[~ended]
            if not len(running):
                break
    return found
