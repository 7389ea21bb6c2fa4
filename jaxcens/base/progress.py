"""Say what a long call is doing, at a terminal or in a notebook."""

import contextlib
import sys
import threading
from collections.abc import Iterator

from jaxcens.base.errors import printable

_DELAY, _TICK = 1.5, 0.1  # seconds
_lock = threading.Lock()
_open: list["Progress"] = []  # in all threads; the latest is shown


class Progress:
    """A task, with a bar if its total is known. The outermost one decides whether any is shown."""

    def __init__(self, label: str, total: float | None = None, wanted: bool = True) -> None:
        self.label, self.total, self.done = label, total, 0.0
        self._wanted, self._ended = wanted, threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)

    def add(self, amount: float) -> None:
        with _lock:
            self.done += amount

    def __enter__(self) -> "Progress":
        with _lock:
            outermost = not _open
            _open.append(self)
        if outermost and self._wanted and (sys.stderr.isatty() or "ipykernel" in sys.modules):
            self._ticker.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._ticker.is_alive():
            self._ticker.join()
        with _lock:
            _open.remove(self)

    def _tick(self) -> None:
        if self._ended.wait(_DELAY):
            return
        import rich.console
        import rich.progress

        # As a terminal, a notebook needs no widgets.
        console = rich.console.Console(stderr=True, force_terminal=True, force_jupyter=False)
        with rich.progress.Progress(
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=sys.stderr.isatty(),
        ) as bar:
            shown, task = self, bar.add_task(self.label, total=self.total)
            while not self._ended.wait(_TICK):
                with _lock:
                    # A bar that is moving says more than the parts of its work do.
                    latest = next((one for one in _open if one.done), _open[-1])
                if latest is not shown:
                    bar.remove_task(task)
                    shown, task = latest, bar.add_task(latest.label, total=latest.total)
                bar.update(task, completed=latest.done, refresh=True)


@contextlib.contextmanager
def doing(label: str) -> Iterator[None]:
    """A task of unknown length, as a context or a decorator."""
    with Progress(label):
        yield


def announce(lines: list[str]) -> None:
    print("\n".join(map(printable, lines)), file=sys.stderr, flush=True)
