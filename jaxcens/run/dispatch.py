"""Run independent tasks on threads or on a Dask cluster, and hand on each result as it comes."""

import concurrent.futures
import contextlib
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

from jaxcens.base.errors import InputError
from jaxcens.run import machine
from jaxcens.run.cluster import as_finished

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
    elif tasks:
        with contextlib.closing(as_finished(tasks, client)) as finished:
            for number, future in finished:
                collect(number, future.result)
