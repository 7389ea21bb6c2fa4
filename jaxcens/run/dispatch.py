"""Run independent tasks on threads or on a Dask cluster, and hand on each result as it comes."""

import concurrent.futures
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

from jaxcens.base.errors import InputError
from jaxcens.run import machine

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")


def check_client(client: object) -> None:
    if client is not None and not hasattr(client, "submit"):
        raise InputError(f"client is {client!r}; give a Dask client, as in distributed.Client().")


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
        return
    from distributed import as_completed

    # Workers only compute, so they need no shared disk, and Dask reruns what a lost one held.
    waiting = {client.submit(task, pure=False): number for number, task in enumerate(tasks)}
    try:
        for future in as_completed(list(waiting), loop=client.loop):
            collect(waiting.pop(future), future.result)
    finally:
        client.cancel(list(waiting))
