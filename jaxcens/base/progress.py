"""Say what a long call is doing, and how long is left, at a terminal or in a notebook."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

from jaxcens.base.errors import printable

_DELAY, _TICK = 1.5, 0.1  # seconds
_lock = threading.Lock()
_open: list["Progress"] = []  # in all threads
_busy = [0.0, 0.0]  # the start and end of the latest run of tasks that had no pause between them


class Progress:
    """A task, with a bar if its total is known. The outermost one decides whether any is shown.

    It is done in `parts` of like size, which may have bars of their own.
    """

    def __init__(
        self, label: str, total: float | None = None, wanted: bool = True, parts: int = 1
    ) -> None:
        self.label, self.total, self.parts = label, total, max(parts, 1)
        self.done = self._share = 0.0
        self._began = time.monotonic()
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

    def share(self, within: list["Progress"]) -> float:
        """That is done, with its running parts. It never falls."""
        if self.total:
            running = sum(one.done / one.total for one in within if one.total) / self.parts
            self._share = max(self._share, min(self.done / self.total + running, 1))
        return self._share

    def _tick(self) -> None:
        if self._ended.wait(max(_busy[0] + _DELAY - self._began, _TICK)):
            return
        import rich.console
        import rich.progress

        # As a terminal, a notebook needs no widgets.
        console = rich.console.Console(stderr=True, force_terminal=True, force_jupyter=False)
        with rich.progress.Progress(
            "{task.description}",
            rich.progress.BarColumn(24),
            rich.progress.TimeRemainingColumn(),
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=sys.stderr.isatty(),
        ) as bar:
            shown, task = None, bar.add_task(self.label)
            while not self._ended.wait(_TICK):
                with _lock:
                    first = next((i for i, one in enumerate(_open) if one.total), -1)
                    main, *within = _open[first:]
                if main is not shown:
                    bar.remove_task(task)
                    shown, task = main, bar.add_task(main.label, total=1 if main.total else None)
                asides = [one.label.lower() for one in within if not one.total][-1:]
                label = ": ".join([main.label, *asides])
                bar.update(task, description=label, completed=main.share(within), refresh=True)


@contextlib.contextmanager
def doing(label: str) -> Iterator[None]:
    """A task with no bar, as a context or a decorator."""
    with Progress(label):
        yield


def announce(lines: list[str]) -> None:
    print("\n".join(map(printable, lines)), file=sys.stderr, flush=True)
