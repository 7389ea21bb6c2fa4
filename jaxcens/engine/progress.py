"""A progress bar that appears only on long runs, at a terminal or in a notebook."""

import sys
import threading
import time

_DELAY, _WIDTH = 1.0, 30


class Progress:
    def __init__(self, label: str, total: float, wanted: bool) -> None:
        self._label, self._total, self._done = label, total, 0.0
        self._wanted = wanted and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self._shown, self._lock = 0, threading.Lock()
        self._first: tuple[float, float] | None = None  # the pace counts from here, after compiling

    def add(self, amount: float) -> None:
        with self._lock:
            self._done += amount
            self._first = self._first or (time.monotonic(), self._done)

    def show(self) -> None:
        if not self._wanted or self._first is None:
            return
        elapsed, since = time.monotonic() - self._first[0], self._done - self._first[1]
        if elapsed > _DELAY and since > 0:
            share, left = self._done / self._total, elapsed * (self._total - self._done) / since
            bar = ("#" * round(share * _WIDTH)).ljust(_WIDTH, ".")
            line = f"{self._label} [{bar}] {share:4.0%}, {left:.0f} s left  "
            self._shown = max(self._shown, len(line))
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown:
            print(f"\r{' ' * self._shown}\r", end="", file=sys.stderr, flush=True)
