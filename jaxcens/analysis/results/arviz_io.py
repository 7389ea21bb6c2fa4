"""All that differs between ArviZ 0.23 and 1.x, and netCDF files that open in both.

ArviZ takes seconds to import, so only the functions that need it do so.
"""

import contextlib
import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import platformdirs
import xarray as xr
from jaxtyping import Float

from jaxcens.analysis.results.arviz_guards import guarded, unguarded
from jaxcens.analysis.results.fitted import Batch, Fitted, require_fitted
from jaxcens.analysis.results.joined_series import join_series, split_series
from jaxcens.analysis.results.stored_format import (
    Groups,
    check_format,
    from_groups,
    supply_parts,
    to_groups,
    upgraded,
)
from jaxcens.base.atomic import replacing
from jaxcens.base.errors import InputError, listed
from jaxcens.base.garbage import not_collecting
from jaxcens.core.parts.part import Part
from jaxcens.io.data.types import Label


class Result(Protocol):
    """The installed ArviZ's own object: `InferenceData` in 0.23, `xarray.DataTree` in 1.x."""

    def __getitem__(self, group: str, /) -> Any: ...

    def __getattr__(self, name: str, /) -> Any: ...

    def sel(self, *arguments: Any, **labels: Any) -> "Result": ...

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any: ...


# What a function of a result takes: also its groups, the path of a saved one, or our own forms.
AnyResult = Result | Mapping[str, xr.Dataset] | str | os.PathLike[str] | Fitted | Batch


@contextlib.contextmanager
def _temporary_arviz_folder() -> Iterator[None]:
    """No variable moves that folder on every system, and one would move other caches too."""
    usual = platformdirs.user_cache_dir
    with tempfile.TemporaryDirectory() as folder:

        def moved(*names: Any, **options: Any) -> str:
            return folder if "arviz" in names else usual(*names, **options)

        platformdirs.user_cache_dir = moved
        try:
            yield
        finally:
            platformdirs.user_cache_dir = usual


def _arviz() -> tuple[Any, bool]:
    with warnings.catch_warnings(), not_collecting():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.x once a day
        try:
            import arviz
        except OSError:  # 0.23 notes that day under the home folder, which may be read-only
            with _temporary_arviz_folder():
                import arviz

    return arviz, arviz.__version__.startswith("0.")


def native(groups: Mapping[str, xr.Dataset]) -> Result:
    arviz, old = _arviz()
    groups = guarded(dict(groups), plots_survival=not old)
    if not old:
        return xr.DataTree.from_dict(groups)
    return arviz.InferenceData(**groups)


def groups_of(idata: AnyResult) -> Groups:
    if isinstance(idata, Fitted):
        return to_groups(idata)
    if isinstance(idata, Batch):
        return join_series(idata)
    if isinstance(idata, str | os.PathLike):
        groups = _read(Path(idata))
    elif isinstance(idata, xr.DataTree):
        groups = {name: node.to_dataset() for name, node in idata.children.items()}
    else:
        groups = dict(idata) if isinstance(idata, Mapping) else {}
    if not all(isinstance(group, xr.Dataset) for group in groups.values()):
        groups = {}
    check_format(groups)
    return upgraded(unguarded(groups))


def fitted(idata: AnyResult) -> Fitted:
    return idata if isinstance(idata, Fitted) else from_groups(groups_of(idata))


def one_or_many(idata: AnyResult) -> Fitted | Batch:
    if isinstance(idata, Fitted | Batch):
        return idata
    groups = groups_of(idata)
    return split_series(groups) if "series" in groups["constant_data"].dims else from_groups(groups)


def as_result(fits: Fitted | Batch) -> Result:
    return native(groups_of(fits))


def _read(path: Path) -> Groups:
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return {name: node.to_dataset().load() for name, node in tree.children.items()}
    except (OSError, ValueError):
        reason = "it is not a netCDF result" if path.is_file() else "there is no such file"
        raise InputError(f"Cannot open {path}: {reason}. Give a file that jaxcens saved.") from None


def load(path: str | os.PathLike[str], parts: Sequence[Part] = ()) -> Result:
    """Open a saved result as the installed ArviZ's own object.

    Args:
        path: A file that `save`, or the command's --out, wrote.
        parts: Your own that it was fitted with. A file names them, and holds none of their code.

    Returns:
        The result.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> jc.save(fit, "fit.nc")
        >>> jc.summary(jc.load("fit.nc")).equals(jc.summary(fit))
        True
    """
    groups = groups_of(path)
    if parts:
        supply_parts(groups, parts)
    return native(groups)


def save(idata: AnyResult, path: str | os.PathLike[str]) -> None:
    """Write a result to netCDF, whole or not at all.

    Args:
        idata: A result of `fit` or `fit_table`, or the path of a saved one.
        path: The file to write.

    Returns:
        Nothing.

    Examples:
        >>> import jaxcens as jc
        >>> fit = jc.fit_table("log(conc) ~ trend(date)", jc.load_example(), time="date")
        >>> jc.save(fit, "fit.nc")
    """
    tree = xr.DataTree.from_dict(guarded(groups_of(idata)))
    with replacing(Path(path)) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


class Loo(NamedTuple):
    elpd: Float[np.ndarray, " row"]
    pareto_k: Float[np.ndarray, " row"]


def psis_loo(fit: Fitted) -> Loo:
    arviz, old = _arviz()
    groups = to_groups(fit)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # callers report Pareto k themselves
        found = arviz.loo(
            native({name: groups[name] for name in ("posterior", "log_likelihood")}), pointwise=True
        )
    return Loo((found.loo_i if old else found.elpd_i).values, found.pareto_k.values)


def smoothed_weights(
    log_likelihood: Float[np.ndarray, "row sample"],
) -> tuple[Float[np.ndarray, "row sample"], Float[np.ndarray, " row"]]:
    """Pareto-smoothed leave-one-out weights, which sum to one, and each row's Pareto k."""
    arviz, old = _arviz()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if old:
            log_weight, pareto_k = arviz.psislw(-log_likelihood)
        else:
            from arviz_stats.base import array_stats

            log_weight, pareto_k = array_stats.psislw(log_likelihood, axis=-1)
    return np.exp(log_weight), np.asarray(pareto_k)


def one_series(idata: AnyResult, label: Label) -> Result:
    """One series of a batch, as if it had been fitted alone.

    `idata.sel(series=label)` keeps the NaN that pad it to the longest, which `az.loo` cannot skip.

    Args:
        idata: A result of `fit_many`, or of `fit_table` with `by`.
        label: The name or number of the series.

    Returns:
        A result without the dimension "series".

    Examples:
        >>> import jaxcens as jc
        >>> sim = jc.simulate(100, beta=2, sigma2=1, rho=0.5, replicates=4)
        >>> "series" in jc.one_series(jc.fit_many(sim.y), 2)["posterior"].dims
        False
    """
    fits = one_or_many(idata)
    if isinstance(fits, Fitted):
        raise InputError("This result holds one series already; use it as it is.")
    return as_result(series_called(fits, label))


def series_called(fits: Batch, label: Any, what: str = "The series") -> Fitted:
    series = {str(name): one for name, one in fits.series.items()}
    if label is None or str(label) not in series:
        raise InputError(f"{what} is {label!r}; choose from {listed(series, 12)}.")
    return require_fitted(series[str(label)])
