"""A progress bar that appears only on long runs, at a terminal or in a notebook."""

import sys
import time

import rich.console
import rich.progress

_DELAY = 1.0  # seconds


class Progress:
    """Workers `add`, and the thread that waits for them calls `show`."""

    def __init__(self, label: str, total: float, wanted: bool) -> None:
        self._wanted = wanted and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self._bar = rich.progress.Progress(
            # As a terminal, a notebook needs no widgets.
            console=rich.console.Console(stderr=True, force_terminal=True, force_jupyter=False),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._bar.add_task(label, total=total)
        self._first: float | None = None  # when work was first done, which is after compiling

    def add(self, amount: float) -> None:
        self._first = self._first or time.monotonic()
        self._bar.advance(self._task, amount)

    def show(self) -> None:
        if self._wanted and self._first and time.monotonic() - self._first >= _DELAY:
            self._bar.start()
            self._bar.refresh()

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar.live.is_started:
            self._bar.stop()
