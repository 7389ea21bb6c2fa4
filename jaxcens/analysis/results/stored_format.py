"""The result's format: a fit as one `xarray.Dataset` a group, and back."""

import functools
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxcens.analysis.results.fitted import Fitted, imputed_rows
from jaxcens.base.errors import InputError
from jaxcens.base.settings import NamedParts, Settings, as_saved
from jaxcens.core.model.variables import State
from jaxcens.core.parts import model_of
from jaxcens.io.data.censored import BLANK, Censored
from jaxcens.io.data.observations import LimitColumn, Observations, Side
from jaxcens.io.data.spacing import Spacing
from jaxcens.io.data.transform import log_slope
from jaxcens.io.formulas.encoding import Encoding
from jaxcens.io.text.zones import Zone

FORMAT = 6
Groups = dict[str, xr.Dataset]

SAMPLE = ("chain", "draw")
_AS_STORED = "known_noise", "lagged", "amounts", "predictor_bounds"


class Contents(NamedTuple):
    """A group before xarray indexes it, which is too slow to do for each series of a batch."""

    variables: Mapping[str, tuple[tuple[str, ...], np.ndarray]]  # each with its axes
    coordinates: dict[str, Any]
    attributes: Mapping[str, Any] = {}


def to_groups(fit: Fitted) -> Groups:
    return {name: xr.Dataset(*contents) for name, contents in contents_of(fit).items()}


def contents_of(fit: Fitted) -> dict[str, Contents]:
    data, rows = fit.data, np.arange(len(fit.data))
    sample = {axis: np.arange(size) for axis, size in zip(SAMPLE, fit.accepted.shape, strict=True)}
    parameters = fit.parameters()
    axes = {name: fit.model.parameters[name].axes for name in parameters}
    posterior = Contents(
        {k: ((*SAMPLE, *(axis.name for axis in axes[k])), v) for k, v in parameters.items()},
        sample | {a.name: list(a.labels(data)) for own in axes.values() for a in own},
        {"inference_library": "jaxcens"},
    )
    statistics: dict[str, Any] = {"accepted": (SAMPLE, fit.accepted)}
    if fit.last_error.size:
        statistics["last_error"] = ((*SAMPLE, "segment", "lag"), fit.last_error)

    labelled = functools.partial(row_coordinates, data)

    def by_row(values: np.ndarray, index: np.ndarray, name: str = "y") -> Contents:
        return Contents({name: ((*SAMPLE, "row"), values)}, sample | labelled(index))

    seen = ~data.y.missing
    groups = {
        "posterior": posterior,
        "sample_stats": Contents(statistics, sample),
        "observed_data": Contents({"y": (("row",), data.y.recorded[seen])}, labelled(rows[seen])),
        "constant_data": _constant_data(fit),
    }
    if fit.imputed is not None and fit.imputed.size:
        groups["imputed"] = by_row(fit.imputed, imputed_rows(data))
    if not data.unpenalised.all():  # apart from the posterior, where ArviZ would list them
        names = np.array(data.names)[~data.unpenalised]
        curves = {"curves": ((*SAMPLE, "curve"), fit.curves())}
        groups["smooths"] = Contents(curves, sample | {"curve": names})
    for values in fit.model.rows:
        if values.stored and values.name in fit.rows:
            (group, name), found = values.stored, fit.rows[values.name]
            shares = Contents({name: (("row",), found)}, labelled(rows))
            groups[group] = shares if values.tally else by_row(found, rows, name)
    if fit.log_likelihood is not None:
        groups["log_likelihood"] = by_row(fit.log_likelihood, rows[seen])
    return groups


def row_coordinates(data: Observations, rows: np.ndarray) -> dict[str, Any]:
    return {"row": rows} | ({} if data.time is None else {"time": (("row",), data.time[rows])})


def _constant_data(fit: Fitted) -> Contents:
    data = fit.data
    arrays = data.y.arrays() | {"source_row": data.source, "group_index": data.group}
    arrays |= data.optional_arrays()
    variables: dict[str, Any] = {
        k: (("row", f"{k}_column")[: v.ndim], v) for k, v in arrays.items()
    }
    coordinates: dict[str, Any] = {"row": np.arange(len(data))}
    if data.names:
        variables["X"], coordinates["coef"] = (("row", "coef"), data.X), list(data.names)
    for name, side in data.sides.items():
        variables[f"X_{name}"] = ("row", f"{name}_column"), side.values
    about = {
        "group_names": data.group_names,
        "spacing": data.spacing,
        "transform": data.y.transform,
        "notes": data.notes,
        "zone": data.zone,
        "slopes": data.slopes and {name: slope.tolist() for name, slope in data.slopes.items()},
        "limit_columns": data.limit_columns,
        "estimates_noise": data.estimates_noise,
        "assumes_noise": data.assumes_noise,
        "smooths": data.smooths,
        "time_unit": data.time_unit,
        "censored_name": data.censored_name,
        "sides": {k: (s.names, s.centre.tolist(), s.size.tolist()) for k, s in data.sides.items()},
    }
    attributes = {
        "jaxcens_format": FORMAT,
        "settings": json.dumps(as_saved(fit.settings)),
    }
    if fit.settings.parts:
        attributes["parts"] = NamedParts(fit.settings.parts)
    if fit.encoding is not None:
        attributes["encoding"] = fit.encoding.saved
    return Contents(
        variables | {"about": ((), np.array(json.dumps(about), object))}, coordinates, attributes
    )


def check_format(groups: Mapping[str, xr.Dataset]) -> None:
    version = groups.get("constant_data", xr.Dataset()).attrs.get("jaxcens_format")
    if version is None or "posterior" not in groups:
        raise InputError(
            "This is not a jaxcens result; pass what fit returned, with all its groups."
        )
    if version > FORMAT:
        raise InputError(
            f"This result has format {version}, and this jaxcens reads formats up to {FORMAT}; "
            "upgrade jaxcens."
        )


def upgraded(groups: Groups) -> Groups:
    """Up to format 5, the log likelihood was of the response as transformed."""
    constant = groups["constant_data"]
    if constant.attrs["jaxcens_format"] == FORMAT:
        return groups
    groups = groups | {"constant_data": constant.assign_attrs(jaxcens_format=FORMAT)}
    if "log_likelihood" not in groups:
        return groups
    lower = constant["lower"].transpose(..., "row")
    each = zip(np.atleast_1d(constant["about"]), np.atleast_2d(lower), strict=True)
    slopes = [log_slope(json.loads(about).get("transform", ()), values) for about, values in each]
    gain = lower.copy(data=np.reshape(slopes, lower.shape)) * (lower == constant["upper"])
    terms = groups["log_likelihood"]
    return groups | {"log_likelihood": terms.assign(y=terms["y"] + gain.sel(row=terms["row"]))}


def _named_parts(attributes: Mapping[str, Any]) -> str:
    return ", ".join(np.atleast_1d(attributes.get("parts", [])))


def _settings(attributes: Mapping[str, Any]) -> Settings:
    named = attributes.get("parts", NamedParts(()))
    if not isinstance(named, NamedParts):
        raise InputError(
            "This result has parts of your own, and a file holds no code; open it with "
            f"jaxcens.load(path, parts=[{_named_parts(attributes)}])."
        )
    return Settings.of(json.loads(attributes["settings"]) | {"parts": named.parts})


def supply_parts(groups: Groups, parts: Any) -> None:
    """Give a result that was read from a file the parts that it was fitted with."""
    attributes, given = groups["constant_data"].attrs, NamedParts(parts)
    saved = json.loads(attributes["settings"])
    known = {name: saved[name] for name in saved if name in Settings.declared()}
    # Up to format 5 a result named no parts, and had their options among its own.
    if known == saved and ", ".join(given) != _named_parts(attributes):
        raise InputError(
            f"This result was fitted with parts=[{_named_parts(attributes)}]; give the same."
        )
    attributes.update(parts=given, settings=json.dumps(known))


def _observations(constant: xr.Dataset) -> Observations:
    about = json.loads(constant["about"].item())
    if "problem" in about:
        raise InputError(f"This series was not fitted: {about['problem']}")
    # A series taken from a batch is padded with NaN to the longest one.
    constant = constant.isel(row=constant["lower"].notnull().values)
    transform = tuple((name, value) for name, value in about["transform"])
    replicate = np.asarray(constant.get("replicate", False)).astype(bool)
    arrays: dict[str, Any] = {n: constant[n].values for n in _AS_STORED if n in constant}
    return Observations(
        Censored(**{name: constant[name].values for name in BLANK}, transform=transform),
        constant["X"].values if "X" in constant else np.empty((constant.sizes["row"], 0)),
        tuple(map(str, constant["coef"].values)) if "X" in constant else (),
        constant["source_row"].values.astype(int),
        constant["group_index"].values.astype(int),
        tuple(about["group_names"]),
        _times(constant["time"].values) if "time" in constant else None,
        about["spacing"] and Spacing(*about["spacing"]),
        tuple(about["notes"]),
        about.get("zone") and Zone(*about["zone"]),
        about.get("slopes") and {name: np.array(row) for name, row in about["slopes"].items()},
        {edge: LimitColumn(*where) for edge, where in about.get("limit_columns", {}).items()},
        replicate=replicate if replicate.any() else None,
        estimates_noise=about.get("estimates_noise", False),
        assumes_noise=about.get("assumes_noise", False),
        smooths=about.get("smooths", {}),
        time_unit=about.get("time_unit"),
        censored_name=about.get("censored_name"),
        **arrays,
        sides={
            name: Side(tuple(names), constant[f"X_{name}"].values, *map(np.array, moments))
            for name, (names, *moments) in about.get("sides", {}).items()
        },
    )


def _times(values: np.ndarray) -> np.ndarray:
    return values.astype("datetime64[us]") if values.dtype.kind == "M" else values


def _with_sample_axes(group: xr.Dataset) -> xr.Dataset:
    """A selection of one chain or one draw drops that axis."""
    dropped = [axis for axis in SAMPLE if axis in group.coords and axis not in group.dims]
    return group.expand_dims(dropped).transpose(*SAMPLE, ...) if dropped else group


@functools.lru_cache(maxsize=1)
def _encoding(saved: str) -> Encoding:
    """The series of a batch share one, which holds the rows of them all."""
    return Encoding.from_json(json.loads(saved))


def from_groups(groups: Mapping[str, xr.Dataset]) -> Fitted:
    groups = {name: _with_sample_axes(group) for name, group in groups.items()}
    constant, posterior = groups["constant_data"], groups["posterior"]
    if "series" in constant.dims:
        raise InputError("This result holds several series; take one with idata.sel(series=...).")
    data, settings = _observations(constant), _settings(constant.attrs)
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    model, empty = model_of(settings, data), np.empty((*shape, 0))
    draws = {"beta": empty, "rho": empty}  # which every state has, even with no entries
    for parameter in model.parameters.values():
        if parameter.name in posterior:
            draws[parameter.name] = posterior[parameter.name].transpose(*SAMPLE, ...).values
        elif parameter.fixed is not None:
            draws[parameter.name] = np.full(shape, parameter.fixed)

    def matching(group: str, **rows: np.ndarray) -> Any:
        """A group's values, for the draws that the user has kept in the posterior."""
        cut = (axis for axis in SAMPLE if groups[group].sizes[axis] != posterior.sizes[axis])
        kept = {axis: posterior[axis] for axis in cut}
        return groups[group].sel(kept | rows)

    def stored(group: str, name: str, rows: np.ndarray) -> np.ndarray | None:
        if not len(rows):
            return empty
        return matching(group, row=rows)[name].values if group in groups else None

    if not data.unpenalised.all():
        if "smooths" not in groups:
            raise InputError("This result lacks its group 'smooths'; pass it with all its groups.")
        beta, free = np.empty((*shape, len(data.names))), data.unpenalised
        beta[..., free], beta[..., ~free] = draws["beta"], matching("smooths")["curves"].values
        draws["beta"] = beta
    statistics = matching("sample_stats")
    last_error = np.empty((*shape, len(data.starts), 0))
    if model.reach(settings.order) or model.lags:
        last_error = statistics["last_error"].values
    rows, every = {}, np.arange(len(data))
    for values in model.rows:
        if values.stored and values.stored[0] in groups:
            group, name = values.stored
            found = groups[group].sel(row=every) if values.tally else matching(group, row=every)
            rows[values.name] = found[name].values
    return Fitted(
        data,
        settings,
        State(**draws),
        statistics["accepted"].values,
        last_error[:, :, : len(data.starts)],
        stored("imputed", "y", imputed_rows(data)),
        rows,
        stored("log_likelihood", "y", np.flatnonzero(~data.y.missing)),
        _encoding(constant.attrs["encoding"]) if "encoding" in constant.attrs else None,
    )
