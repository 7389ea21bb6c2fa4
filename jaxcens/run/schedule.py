"""Cut a run into chunks that are short enough to interrupt."""

import time
from collections.abc import Iterator
from typing import NamedTuple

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
