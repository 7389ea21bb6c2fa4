"""A progress bar that appears only on long runs, at a terminal or in a notebook."""

import sys
import threading
import time

_DELAY, _WIDTH = 1.0, 30


class Progress:
    def __init__(self, label: str, total: float, wanted: bool) -> None:
        self._label, self._total, self._done = label, total, 0.0
        self._wanted = wanted and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self._began, self._shown, self._lock = time.monotonic(), 0, threading.Lock()

    def add(self, amount: float) -> None:
        with self._lock:
            self._done += amount

    def show(self) -> None:
        elapsed, share = time.monotonic() - self._began, self._done / max(self._total, 1)
        if self._wanted and elapsed > _DELAY and share > 0:
            bar = ("#" * round(share * _WIDTH)).ljust(_WIDTH, ".")
            line = f"{self._label} [{bar}] {share:4.0%}, {elapsed * (1 / share - 1):.0f} s left  "
            self._shown = max(self._shown, len(line))
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown:
            print(f"\r{' ' * self._shown}\r", end="", file=sys.stderr, flush=True)
