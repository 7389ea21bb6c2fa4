"""Run keyed jobs on threads or on a Dask cluster, and keep their answers in a folder."""

import concurrent.futures
import contextlib
import functools
import json
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import jax

from jaxcens.base.atomic import require_writable, write_text
from jaxcens.base.doubts import unforeseen
from jaxcens.base.errors import InputError
from jaxcens.base.progress import Progress
from jaxcens.run import machine
from jaxcens.run.cluster import as_finished

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")


class Task(NamedTuple):
    """Some jobs that are done together. It is sent to a worker whole."""

    work: Callable[[list[Any]], list[Any]]  # from the jobs to their answers
    jobs: dict[str, Any]  # by key


class Folder:
    """What a long run is, and a file for each finished piece of it.

    A subclass names its kind of run, and the newest format that this release reads.
    """

    KIND: str
    FORMAT: int

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._design = self.path / "design.json"
        self._pieces = self.path / "pieces"
        self._spare = self._pieces / ".design"  # a copy, which stays with the pieces
        self._marker = f"jaxcens_{self.KIND}_format"

    def _read(self, path: Path, remedy: str) -> Any:
        try:
            return json.loads(path.read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {path} ({error}); {remedy}.") from None

    def _is_lost(self) -> bool:
        """Whether the design's file is absent or empty, as after a crash or a careless copy."""
        try:
            return not self._design.read_bytes().strip(b"\0{} \r\n")
        except (FileNotFoundError, NotADirectoryError):
            return True
        except OSError:
            return False

    def saved_design(self) -> Any:
        source = self._spare if self._is_lost() and self._spare.exists() else self._design
        saved = self._read(source, f"give the folder of a {self.KIND}")
        version = saved.get(self._marker) if isinstance(saved, dict) else None
        if version is None:
            raise InputError(f"{self._design} is not a {self.KIND}'s; choose another folder.")
        if version > self.FORMAT:
            raise InputError(
                f"The {self.KIND} in {self.path} has format {version}, and this jaxcens reads "
                f"formats up to {self.FORMAT}; upgrade jaxcens."
            )
        return saved["design"]

    def knows(self, piece: str) -> bool:
        """Whether a piece of this name says what it answers, and so needs no design."""
        return False

    def start(self, design: Any) -> None:
        """Make the folder, or check that it is of this kind and can be written to."""
        lost = self._is_lost()
        text = json.dumps({self._marker: self.FORMAT, "design": design})
        if not lost or self._spare.exists():
            self.saved_design()
            text = (self._spare if lost else self._design).read_text(encoding="utf-8")
        elif not all(map(self.knows, self.names())):
            raise InputError(
                f"{self.path} holds pieces of an unknown design, since its design.json is lost; "
                f"restore that file, delete {self._pieces}, or choose a new folder."
            )
        try:
            self._pieces.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make {self.path}: {error}. Choose another path.") from None
        require_writable(self._design)
        if lost:
            write_text(self._design, text)
        if not self._spare.exists():
            write_text(self._spare, text)

    def names(self) -> list[str]:
        """Of the finished pieces. A file that is still being written starts with a dot."""
        return sorted(file.stem for file in self._pieces.glob("[!.]*.json"))

    def keep(self, pieces: Mapping[str, Any]) -> None:
        for name, piece in pieces.items():
            write_text(self._pieces / f"{name}.json", json.dumps(piece))

    def read(self, name: str) -> Any:
        return self._read(self._pieces / f"{name}.json", f"delete it and run the {self.KIND} again")


def beside(client: object) -> contextlib.AbstractContextManager[Any]:
    """Beside a cluster this process keeps to its CPU, since JAX takes most of any GPU it uses."""
    if client is None:
        return contextlib.nullcontext()
    if not hasattr(client, "submit"):
        raise InputError(f"client is {client!r}; give a Dask client, as in distributed.Client().")
    return jax.default_device(jax.local_devices(backend="cpu")[0])


class Workers(NamedTuple):
    """What tasks are sized for."""

    card: int  # the memory of one's GPU, or 0
    on_host: int  # the most that share one
    total: int

    @classmethod
    def of(cls, client: "Client | None") -> "Workers":
        if client is None:
            return cls(machine.card_memory(), machine.worker_count(), machine.worker_count())
        cards: list[int] = []
        run_each([machine.card_memory], lambda _, card: cards.append(card), client)
        hosts = Counter(address.rpartition(":")[0] for address in cast("Any", client.nthreads()))
        return cls(cards[0], max(hosts.values(), default=1), hosts.total() or 1)


def run_each(
    tasks: Sequence[Callable[[], Result]],
    keep: Callable[[int, Result], None],
    client: "Client | None" = None,
    failed: Callable[[int, Exception], None] | None = None,
) -> None:
    """Call `keep` with each task's number and result, in any order and perhaps in a thread.

    A task's error ends the run, unless there is a `failed` to take it. Bad input always does.
    """

    def collect(number: int, result_of: Callable[[], Result]) -> None:
        try:
            result = result_of()
        except Exception as error:
            if failed is None or isinstance(error, InputError | concurrent.futures.CancelledError):
                raise
            failed(number, error)
        else:
            keep(number, result)

    if client is None:
        machine.in_threads(lambda number: collect(number, tasks[number]), range(len(tasks)))
    elif tasks:
        with contextlib.closing(as_finished(tasks, client)) as finished:
            for number, future in finished:
                collect(number, future.result)


def run_jobs(
    tasks: Sequence[Task],
    folder: Folder | None,
    client: "Client | None",
    bar: Progress,
    cost: Callable[[Any], float] = lambda job: 1,
    forgiving: bool = False,
    holding: bool = True,
) -> dict[str, Any]:
    """The answers by key. Each is kept as it comes, so that a run that is stopped loses little.

    An error ends the run, unless it is `forgiving`. Then the jobs of that task are tried one at a
    time, and only the culprit is lost: its answer is `Unfitted`, and is not kept. Without
    `holding`, the answers are in the folder alone.
    """
    found: dict[str, Any] = {}

    def attempt(some: Sequence[Task]) -> list[tuple[Task, Exception]]:
        def keep(number: int, each: list[Any]) -> None:
            jobs = some[number].jobs
            answers = dict(zip(jobs, each, strict=True))
            if folder:
                folder.keep(answers)
            found.update(answers if holding else {})
            bar.add(sum(map(cost, jobs.values())))

        errors: dict[int, Exception] = {}
        calls = [functools.partial(task.work, list(task.jobs.values())) for task in some]
        run_each(calls, keep, client, errors.__setitem__ if forgiving else None)
        return [(some[number], errors[number]) for number in sorted(errors)]

    failed = attempt(tasks)
    alone = [Task(task.work, {key: job}) for task, _ in failed for key, job in task.jobs.items()]
    return found | {key: unforeseen(error) for task, error in attempt(alone) for key in task.jobs}
