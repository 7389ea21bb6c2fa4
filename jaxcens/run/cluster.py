"""Run tasks on a Dask cluster, and say plainly when it cannot do them."""

import functools
import queue
import time
from collections.abc import Callable, Generator, Sequence
from typing import TYPE_CHECKING, Any

from jaxcens.base.errors import InputError, listed
from jaxcens.base.progress import announce

if TYPE_CHECKING:
    from distributed import Client, Future

PATIENCE, STARTING = 15, 1800  # seconds without a worker; and if the cluster is starting some
_LOST = "The cluster's scheduler cannot be reached; start it again, and make a new client."


def _probe() -> Callable[[], tuple[str, str] | None]:
    def installed() -> tuple[str, str] | None:
        """A local function is sent whole, so it also runs where jaxcens is absent."""
        import hashlib
        import pathlib

        try:
            import jaxcens
        except ImportError:
            return None
        # Tasks name our functions, so the code must agree and not only its version.
        files = sorted(pathlib.Path(jaxcens.__file__).parent.rglob("*.py"), key=lambda p: p.parts)
        code = b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in files)
        return jaxcens.__version__, hashlib.sha256(code).hexdigest()[:8]

    return installed


def _require_same(who: str, ask: Callable[[Any], dict[str, Any]]) -> None:
    own = _probe()()
    assert own is not None
    remedy = f"Install this jaxcens, {own[0]} (build {own[1]}), on the scheduler and every worker"
    try:
        others = {name: found for name, found in ask(_probe()).items() if tuple(found or ()) != own}
    except Exception as error:  # such as another Python, which cannot load the function
        raise InputError(
            f"The cluster's {who} cannot run our code ({error}). {remedy}, with the same Python."
        ) from None
    if others:
        found = next(iter(others.values()))
        has = "no jaxcens" if found is None else f"jaxcens {found[0]} (build {found[1]})"
        raise InputError(f"The cluster's {who} at {listed(others)} has {has}. {remedy}.")


class _Watch:
    """Workers come and go, so each is checked when it is first seen."""

    def __init__(self, client: "Client") -> None:
        self._client, self._known, self._seen = client, set[str](), time.monotonic()
        self._asked, self._told = -float("inf"), False

    def look(self) -> None:
        client, now = self._client, time.monotonic()
        if now - self._asked < 0.5:
            return
        try:
            workers, self._asked = set(client.nthreads()), now
        except Exception:  # its error depends on when the connection was lost
            raise InputError(_LOST) from None
        if new := sorted(workers - self._known):
            # One that leaves before it answers does no harm.
            _require_same("worker", lambda probe: _answers(client, probe, new))
            self._known |= workers
        self._seen = now if workers else self._seen
        cluster = client.cluster
        starting = getattr(cluster, "_adaptive", None) or getattr(cluster, "worker_spec", None)
        if now - self._seen > (STARTING if starting else PATIENCE):
            raise InputError(
                "The cluster has no workers. Start some, as with `dask worker ADDRESS`, and run "
                "it again; or leave out client= (--scheduler) to use this machine."
            )
        if now - self._seen > PATIENCE and not self._told:
            announce(["Waiting for the cluster to start its workers."])
            self._told = True


def _answers(client: "Client", probe: Any, workers: list[str]) -> dict[str, Any]:
    found = client.run(probe, workers=workers, on_error="return")
    for error in (one for one in found.values() if isinstance(one, Exception)):
        if not isinstance(error, OSError):
            raise error
    return {name: one for name, one in found.items() if not isinstance(one, Exception)}


def as_finished(
    tasks: Sequence[Callable[[], Any]], client: "Client"
) -> Generator[tuple[int, "Future"], None, None]:
    """Each task's number and future. Close it to cancel the rest.

    Workers only compute, so they need no shared disk, and Dask reruns what a lost one held.
    """
    watch, done = _Watch(client), queue.SimpleQueue[int]()
    watch.look()
    address = getattr(client.scheduler, "address", "")
    _require_same("scheduler", lambda probe: {address: client.run_on_scheduler(probe)})
    waiting = {number: client.submit(task, pure=False) for number, task in enumerate(tasks)}
    try:
        for number, future in waiting.items():
            future.add_done_callback(functools.partial(lambda n, _: done.put(n), number))
        while waiting:
            try:
                number = done.get(timeout=0.5)
            except queue.Empty:
                watch.look()
                continue
            if waiting[number].status != "finished":
                _Watch(client).look()  # the cluster may be the cause
            yield number, waiting.pop(number)
    finally:
        if client.status == "running":
            client.cancel(list(waiting.values()))
