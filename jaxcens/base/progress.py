"""Say what a long call is doing, and how long is left, at a terminal or in a notebook."""

import contextlib
import datetime
import sys
import threading
import time
from collections.abc import Iterator

from jaxcens.base.errors import printable

_DELAY, _TICK = 1.5, 0.1  # seconds
_TRUSTED = 0.2  # the share of a task by which its own pace has replaced the guess
_lock = threading.Lock()
_open: list["Progress"] = []  # in all threads
_busy = [0.0, 0.0]  # the start and end of the latest run of tasks that had no pause between them


class Progress:
    """A task, with a bar if its total is known. The outermost one decides whether any is shown.

    `seconds` is a guess at its length. It is done in `parts` of like size, which may have bars.
    """

    def __init__(
        self,
        label: str,
        total: float | None = None,
        wanted: bool = True,
        seconds: float = 0,
        parts: int = 1,
    ) -> None:
        self.label, self.total, self.seconds, self.parts = label, total, seconds, max(parts, 1)
        self.done, self._share, self._waited = 0.0, 0.0, 0.0
        self._began = self._seen = time.monotonic()
        self._wanted, self._ended = wanted, threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)

    def add(self, amount: float) -> None:
        with _lock:
            self.done += amount

    def __enter__(self) -> "Progress":
        with _lock:
            outermost = not _open
            _open.append(self)
        if outermost and self._began > _busy[1] + _DELAY:
            _busy[0] = self._began
        if outermost and self._wanted and (sys.stderr.isatty() or "ipykernel" in sys.modules):
            self._ticker.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._ticker.is_alive():
            self._ticker.join()
        with _lock:
            _open.remove(self)
            _busy[1] = time.monotonic()

    def standing(self, within: list["Progress"], now: float) -> tuple[float, float | None]:
        """The share that is done, and the seconds left. A task with only a guess holds it up."""
        waits = [one._began + one.seconds - now for one in within if one.seconds and not one.total]
        bars = sum(one.done / one.total for one in within if one.total)
        share = min(self.done / self.total + bars / self.parts, 1) if self.total else 0
        self._waited += (now - self._seen) * bool(waits and share <= self._share)
        self._seen, self._share = now, max(share, self._share)
        spent, trust = now - self._began - self._waited, min(self._share / _TRUSTED, 1)
        measured = spent / self._share if self._share else 0
        whole = trust * measured + (1 - trust) * max(self.seconds or measured, spent)
        known = self.seconds or self._share or waits
        return self._share, max(whole - spent + max([0, *waits]), 1) if known else None

    def _tick(self) -> None:
        if self._ended.wait(max(_busy[0] + _DELAY - self._began, _TICK)):
            return
        import rich.console
        import rich.progress

        # As a terminal, a notebook needs no widgets.
        console = rich.console.Console(stderr=True, force_terminal=True, force_jupyter=False)
        with rich.progress.Progress(
            *("{task.description}", rich.progress.BarColumn(24), "{task.fields[left]}"),
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=sys.stderr.isatty(),
        ) as bar:
            shown, task = None, bar.add_task(self.label, left="")
            while not self._ended.wait(_TICK):
                with _lock:
                    main, *within = _open[
                        next((i for i, one in enumerate(_open) if one.total), -1) :
                    ]
                if main is not shown:
                    bar.remove_task(task)
                    task = bar.add_task(main.label, total=1 if main.total else None, left="")
                    shown = main
                share, seconds = main.standing(within, time.monotonic())
                asides = [one.label.lower() for one in within if not one.total][-1:]
                left = f"about {datetime.timedelta(0, round(seconds))} left" if seconds else ""
                label = ": ".join([main.label, *asides])
                bar.update(task, description=label, completed=share, left=left, refresh=True)


@contextlib.contextmanager
def doing(label: str, seconds: float = 0) -> Iterator[None]:
    """A task with no bar, as a context or a decorator."""
    with Progress(label, seconds=seconds):
        yield


def announce(lines: list[str]) -> None:
    print("\n".join(map(printable, lines)), file=sys.stderr, flush=True)
