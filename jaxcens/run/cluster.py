"""Run tasks on a Dask cluster, and say plainly when it cannot do them."""

import functools
import hashlib
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jaxcens
from jaxcens.base.errors import InputError
from jaxcens.base.progress import doing

if TYPE_CHECKING:
    from distributed import Client, Future

PATIENCE, STARTING = 15, 1800  # seconds without a worker; and if the cluster starts its own
_REMEDY = f"Install this jaxcens, {jaxcens.__version__}, on the scheduler and every worker."


@functools.cache
def _build() -> str:
    paths = sorted(Path(jaxcens.__file__).parent.rglob("*.py"), key=lambda path: path.parts)
    source = "".join(path.read_text(encoding="utf-8") for path in paths)
    return hashlib.sha256(source.encode()).hexdigest()


def _run_if_built_alike(build: str, task: Callable[[], Any]) -> Any:
    """Tasks name our functions, so the code must agree, even on a worker that joins late."""
    if build != _build():
        raise InputError(f"A worker's jaxcens differs from this one in its files. {_REMEDY}")
    return task()


def _require_ready(client: "Client") -> None:
    with doing("Waiting for the cluster's workers"):
        try:
            client.wait_for_workers(1, timeout=STARTING if client.cluster else PATIENCE)
        except TimeoutError:
            raise InputError(
                "The cluster has no workers. Start some, as with `dask worker ADDRESS`, and run "
                "it again; or leave out client= (--scheduler) to use this machine."
            ) from None
    versions: Any = client.get_versions(packages=["jaxcens"])
    machines = {"scheduler": versions["scheduler"]}
    machines |= {f"worker at {address}": one for address, one in versions["workers"].items()}
    for name, installed in machines.items():
        version = installed["packages"].get("jaxcens")
        if version != versions["client"]["packages"].get("jaxcens"):
            has = f"jaxcens {version}" if version else "no jaxcens"
            raise InputError(f"The cluster's {name} has {has}. {_REMEDY}")


def as_finished(
    tasks: Sequence[Callable[[], Any]], client: "Client"
) -> Generator[tuple[int, "Future"], None, None]:
    """Each task's number and future. Close it to cancel the rest.

    Workers only compute, so they need no shared disk, and Dask reruns what a lost one held.
    """
    from distributed import as_completed

    _require_ready(client)
    waiting = {
        client.submit(_run_if_built_alike, _build(), task, pure=False): number
        for number, task in enumerate(tasks)
    }
    try:
        for future in as_completed(waiting, loop=client.loop):
            if future.cancelled():
                raise InputError(
                    "The cluster's scheduler was lost; start it again, and make a new client."
                )
            yield waiting.pop(future), future
    finally:
        if client.status == "running":
            client.cancel(list(waiting))
