"""A batch's format: the groups of its series, joined along the dimension "series"."""

import json
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxcens.analysis.results import stored_format
from jaxcens.analysis.results.fitted import Batch, Fitted
from jaxcens.analysis.results.stored_format import SAMPLE, Contents, Groups, from_groups
from jaxcens.base.errors import Unfitted

_BLANKS = {"f": np.nan, "M": np.datetime64("NaT", "us"), "i": -1}


def join_series(batch: Batch) -> Groups:
    """One result with the dimension "series". What a series lacks is NaN."""
    labels, each = list(batch.series), batch.series.values()
    parts = [stored_format.contents_of(one) if isinstance(one, Fitted) else {} for one in each]
    names = dict.fromkeys(name for part in parts for name in part)
    groups = {name: _join([part.get(name) for part in parts], labels) for name in names}
    about = groups["constant_data"]["about"].values
    for index, one in enumerate(each):
        if isinstance(one, Unfitted):
            about[index] = json.dumps({"problem": one.reason})
    return groups


def _join(parts: list[Contents | None], labels: list[Any]) -> xr.Dataset:
    """What `xarray.concat` does, in a hundredth of the time."""
    present = {index: part for index, part in enumerate(parts) if part is not None}
    first, pieces = next(iter(present.values())), defaultdict[str, dict[int, Any]](dict)
    timed = any("time" in part.coordinates for part in present.values())
    coordinates = {k: v for k, v in first.coordinates.items() if k != "time"} | {"series": labels}
    if "row" in coordinates:
        rows = np.concatenate([part.coordinates["row"] for part in present.values()])
        coordinates["row"] = np.unique(rows)
    for index, part in present.items():
        times = {"time": part.coordinates["time"]} if "time" in part.coordinates else {}
        for name, piece in {**part.variables, **times}.items():
            pieces[name][index] = piece
    variables = {}
    for name, each in pieces.items():
        dims, example = next(iter(each.values()))
        sizes = np.max([values.shape for _, values in each.values()], 0)
        shape = [
            len(coordinates[dim]) if dim in coordinates else size
            for dim, size in zip(dims, sizes, strict=True)
        ]
        blank = _BLANKS.get(example.dtype.kind, False)
        joined = np.full((len(parts), *shape), blank, example.dtype)
        for index, (_, values) in each.items():
            own = present[index].coordinates
            place = [
                np.searchsorted(coordinates[dim], own[dim]) if dim == "row" else slice(size)
                for dim, size in zip(dims, values.shape, strict=True)
            ]
            joined[index : index + 1][(slice(None), *place)] = values
        variables[name] = xr.Variable(("series", *dims), joined).transpose(
            *SAMPLE, ..., missing_dims="ignore"
        )
    return xr.Dataset(variables, coordinates, first.attributes).set_coords(
        ["time"] if timed else []
    )


def split_series(groups: Mapping[str, xr.Dataset]) -> Batch:
    def one(index: int) -> Fitted | Unfitted:
        own = {name: group.isel(series=index) for name, group in groups.items()}
        problem = json.loads(own["constant_data"]["about"].item()).get("problem")
        return from_groups(own) if problem is None else Unfitted(problem)

    labels = groups["constant_data"]["series"].values.tolist()
    return Batch({label: one(index) for index, label in enumerate(labels)})
