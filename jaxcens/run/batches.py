"""Share work out among batches: few programs to compile, little padding, and every core busy."""

import math
from collections import defaultdict
from collections.abc import Container, Hashable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxcens.run.padding import padded, padded_length

_ROWS_A_PROGRAM = 2e8  # rows times sweeps that take as long as compiling does


class Need(NamedTuple):
    """What one item asks of its batch."""

    kind: Hashable  # only items of one kind can share a program
    rows: int
    sweeps: float  # its cost for each row, in sweeps of the paper's model
    most: float = math.inf  # such items that a batch has room for


class Bundle(NamedTuple):
    members: list[int]
    size: int  # the places, of which some may be spare
    kin: list[int]  # all the items that share its program


def even_size(count: int, most: float, workers: int = 1) -> int:
    """Of as few batches as will do, with the same number of them for each worker."""
    return math.ceil(count / (workers * max(1, math.ceil(count / (max(most, 1) * workers)))))


def cut(count: int, size: int) -> list[Int[np.ndarray, " place"]]:
    """The items' numbers in batches of one size. The last item fills any spare places."""
    return list(padded(np.arange(count), count + -count % size).reshape(-1, size))


def _by_length(needs: Sequence[Need], alike: list[int]) -> list[list[int]]:
    """Part the items wherever padding the shorter ones would cost more than compiling again."""
    order, found = sorted(alike, key=lambda item: needs[item].rows), []
    lengths = np.array([padded_length(needs[item].rows) for item in order])
    while order:
        saved = np.arange(1, len(order) + 1) * (lengths[len(order) - 1] - lengths[: len(order)])
        worth = saved.max() * needs[order[0]].sweeps > _ROWS_A_PROGRAM
        shorter = int(saved.argmax()) + 1 if worth else 0
        found.append(sorted(order[shorter:]))
        order = order[:shorter]
    return found


def plan(needs: Sequence[Need], workers: int = 1, finished: Container[int] = ()) -> list[Bundle]:
    """The sizes allow for `finished` items too, so a run that resumes does the same arithmetic."""
    kinds, bundles = defaultdict(list), []
    for item, need in enumerate(needs):
        kinds[need.kind].append(item)
    for kin in (kin for alike in kinds.values() for kin in _by_length(needs, alike)):
        size = even_size(len(kin), min(needs[item].most for item in kin), workers)
        left = [item for item in kin if item not in finished]
        bundles += [Bundle(left[at : at + size], size, kin) for at in range(0, len(left), size)]
    return bundles
