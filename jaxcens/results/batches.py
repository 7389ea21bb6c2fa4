"""A batch's format: the groups of its series, joined along the dimension "series"."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxcens.results.fitted import Batch, Fitted, Unfitted
from jaxcens.results.stored_format import SAMPLE, Groups, from_groups, to_groups


def join_series(batch: Batch) -> Groups:
    """One result with the dimension "series". What a series lacks is NaN."""
    labels, each = list(batch.series), batch.series.values()
    parts = [to_groups(one) if isinstance(one, Fitted) else {} for one in each]
    names = dict.fromkeys(name for part in parts for name in part)
    groups = {name: _join([part.get(name) for part in parts], labels) for name in names}
    formats = [part["constant_data"].attrs["jaxcens_format"] for part in parts if part]
    groups["constant_data"].attrs["jaxcens_format"] = max(formats)
    about = groups["constant_data"]["about"].values
    for index, one in enumerate(each):
        if isinstance(one, Unfitted):
            about[index] = json.dumps({"problem": one.reason})
    return groups


def _join(parts: list[xr.Dataset | None], labels: list[Any]) -> xr.Dataset:
    """What `xarray.concat` does, in a hundredth of the time."""
    timed = any(part is not None and "time" in part.coords for part in parts)
    present = {index: part.reset_coords() for index, part in enumerate(parts) if part is not None}
    first = next(iter(present.values()))
    coordinates = {name: first[name].values for name in first.coords} | {"series": labels}
    if "row" in first.coords:
        coordinates["row"] = np.unique(
            np.concatenate([part.variables["row"].values for part in present.values()])
        )
    variables = {}
    for name in dict.fromkeys(name for part in present.values() for name in part.data_vars):
        pieces = {
            index: part.variables[name] for index, part in present.items() if name in part.variables
        }
        dims, dtype = next((piece.dims, piece.dtype) for piece in pieces.values())
        shape = [
            len(coordinates[dim])
            if dim in coordinates
            else max(p.sizes[dim] for p in pieces.values())
            for dim in dims
        ]
        blank = {"f": np.nan, "M": np.datetime64("NaT", "us"), "i": -1}.get(dtype.kind, False)
        joined = np.full((len(parts), *shape), blank, dtype)
        for index, piece in pieces.items():
            place = [
                np.searchsorted(coordinates[dim], present[index].variables[dim].values)
                if dim == "row"
                else slice(size)
                for dim, size in piece.sizes.items()
            ]
            joined[index : index + 1][(slice(None), *place)] = piece.values
        variables[name] = xr.Variable(("series", *dims), joined).transpose(
            *SAMPLE, ..., missing_dims="ignore"
        )
    return xr.Dataset(variables, coordinates, first.attrs).set_coords(["time"] * timed)


def split_series(groups: Mapping[str, xr.Dataset]) -> Batch:
    def one(index: int) -> Fitted | Unfitted:
        own = {name: group.isel(series=index) for name, group in groups.items()}
        problem = json.loads(own["constant_data"]["about"].item()).get("problem")
        return from_groups(own) if problem is None else Unfitted(problem)

    labels = groups["constant_data"]["series"].values.tolist()
    return Batch({label: one(index) for index, label in enumerate(labels)})
