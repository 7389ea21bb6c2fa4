"""One data set as it is fitted: in order of group and time, with absent steps filled in."""

import dataclasses
import functools
import itertools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxcens.base.arrays import as_floats, as_pandas
from jaxcens.base.errors import InputError, listed
from jaxcens.base.periods import A_YEAR
from jaxcens.base.sizes import require_design_size
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.spacing import Spacing
from jaxcens.io.data.transform import BoxCox
from jaxcens.io.text.dates import as_numbers, calendar_years, is_dated
from jaxcens.io.text.zones import Zone

INTERCEPT = "Intercept"
ByRow = Float[np.ndarray, " row"]


class LimitColumn(NamedTuple):
    """Where a table keeps a limit, and how that was brought to the response's unit."""

    expression: str
    factor: float
    offset: float


class Side(NamedTuple):
    """Predictors that are not β's, such as those of the errors' sd."""

    names: tuple[str, ...]
    values: Float[np.ndarray, "row column"]  # NaN only where y is missing
    centre: Float[np.ndarray, " column"]  # which the model takes from them
    size: Float[np.ndarray, " column"]  # their sds, which priors go by

    @classmethod
    def of(cls, names: tuple[str, ...], values: np.ndarray, centred: bool) -> "Side":
        columns = pd.DataFrame(values)
        mean, sd = np.nan_to_num([columns.mean(), columns.std(ddof=0)])
        size = np.where(sd > 1e-12 * np.abs(mean), sd, np.abs(mean) + (mean == 0))
        return cls(names, values, mean * centred, size)

    @property
    def filled(self) -> Float[np.ndarray, "row column"]:
        return _interpolated(self.values - self.centre)


def _interpolated(X: Float[np.ndarray, "row column"]) -> Float[np.ndarray, "row column"]:
    """The posterior ignores the holes, but mixes best this way."""
    if not np.isnan(X).any():
        return X
    return pd.DataFrame(X).interpolate(limit_direction="both").to_numpy()


@dataclasses.dataclass(frozen=True)
class Observations:
    """What is derived from the fields is kept and shared, so copy an array before changing it."""

    y: Censored
    X: Float[np.ndarray, "row coef"]  # NaN only where y is missing
    names: tuple[str, ...]
    source: Int[np.ndarray, " row"]  # the position among the user's rows; -1 for an absent step
    group: Int[np.ndarray, " row"]
    group_names: tuple[str, ...] = ()
    time: np.ndarray | None = None
    spacing: Spacing | None = None
    notes: tuple[str, ...] = ()  # what was done to the user's rows
    zone: Zone | None = None
    # By trend, X's mean change a year over the rows with a response; None if it is not known.
    slopes: Mapping[str, Float[np.ndarray, " coef"]] | None = None
    limit_columns: Mapping[str, LimitColumn] = dataclasses.field(default_factory=dict)  # by edge
    labels: Any = None  # the user's index, for messages; it is not saved
    replicate: Bool[np.ndarray, " row"] | None = None  # at the same step as the row before
    known_noise: Float[np.ndarray, " row"] | None = None  # sds; NaN only where y is missing
    estimates_noise: bool = False
    assumes_noise: bool = False  # it is estimated only because the errors were not stated
    smooths: Mapping[str, Sequence[int]] = dataclasses.field(default_factory=dict)  # their columns
    time_unit: str | None = None  # of times that are numbers
    sides: Mapping[str, Side] = dataclasses.field(default_factory=dict)
    lagged: Float[np.ndarray, "row lag"] | None = (
        None  # what each lag() is of, at the row's own step
    )
    amounts: Float[np.ndarray, "row amount"] | None = None  # see `Encoding.amounts`
    censored_name: str | None = None  # of a predictor, whose column of X holds its limits
    predictor_bounds: Float[np.ndarray, "row 2"] | None = None  # its intervals; NaN if unknown
    # These two shape a warning's remedy, and are not saved.
    numbers_serve: bool = True  # a number in an option would be for this series, in this unit
    ties_explained: bool = False  # a warning has traced them to a column of limits

    def __len__(self) -> int:
        return len(self.y)

    @property
    def uneven(self) -> bool:
        return self.time is not None and self.spacing is None

    @property
    def noisy(self) -> bool:
        return self.estimates_noise or self.known_noise is not None

    @functools.cached_property
    def in_smooth(self) -> Bool[np.ndarray, "smooth coef"]:
        places = np.arange(len(self.names))
        rows = [np.isin(places, block) for block in self.smooths.values()]
        return np.reshape(rows, (len(rows), len(places))).astype(bool)

    @functools.cached_property
    def unpenalised(self) -> Bool[np.ndarray, " coef"]:
        return self.in_smooth.sum(0) == 0

    def without_curves(self) -> "Observations":
        """With the coefficients that the user's prior is for, and that the data must bound."""
        if not self.smooths:
            return self
        names = tuple(itertools.compress(self.names, self.unpenalised))
        return dataclasses.replace(self, X=self.X[:, self.unpenalised], names=names, smooths={})

    def recentred(self) -> tuple["Observations", Float[np.ndarray, " coef"]]:
        """With an estimated Box-Cox power about the geometric mean, if that is the same model.

        It is where some coefficients, which are given too, make a constant.
        """
        X = (self.X * self.unpenalised)[~self.y.missing]
        constant = np.linalg.lstsq(X, np.ones(len(X)))[0]
        steps = tuple(step for step in self.y.transform if step[0] != "centre")
        same = self.box_cox.power is None and self.known_noise is None
        if not (same and steps != self.y.transform and np.allclose(X @ constant, 1)):
            return self, constant
        return dataclasses.replace(self, y=Censored(**self.y.arrays(), transform=steps)), constant

    def with_curves(self) -> "Observations":
        """With its side "curves", if it has one, as the columns of a smooth."""
        sides = dict(self.sides)
        if "curves" not in sides:
            return self
        curves = sides.pop("curves")
        names = (*self.names, *(f"curves[{name}]" for name in curves.names))
        smooths = {"curves": tuple(range(len(self.names), len(names)))}
        X = np.hstack([self.X, curves.values])
        return dataclasses.replace(self, X=X, names=names, smooths=smooths, sides=sides)

    @functools.cached_property
    def step(self) -> Int[np.ndarray, " row"]:
        """Counted through all the groups. Replicates share one."""
        return np.arange(len(self)) if self.replicate is None else np.cumsum(~self.replicate) - 1

    @functools.cached_property
    def starts(self) -> Int[np.ndarray, " group"]:
        return np.flatnonzero(np.diff(self.group, prepend=-1))

    @property
    def ends(self) -> Int[np.ndarray, " group"]:
        """Each group's last row."""
        return np.append(self.starts[1:], len(self)) - 1

    @functools.cached_property
    def age(self) -> Int[np.ndarray, " row"]:
        """How many steps of its own group come before each row."""
        step = self.step
        return step - step[self.starts][self.group]

    @functools.cached_property
    def gaps(self) -> Float[np.ndarray, " row"]:
        """The time since the row before; NaN on a group's first row and on a replicate."""
        assert self.time is not None
        later = np.diff(self.age, prepend=0) > 0
        return np.where(later, np.diff(as_numbers(self.time), prepend=np.nan), np.nan)

    @property
    def year_length(self) -> float:
        """In the unit of τ. Times that are numbers in no stated unit are years."""
        dated = self.time is not None and is_dated(self.time)
        return A_YEAR["days" if dated else self.time_unit or "years"]

    @property
    def step_length(self) -> float:
        """Of the grid, in days where the times are dates."""
        return 1.0 if self.spacing is None else self.spacing.length

    @functools.cached_property
    def box_cox(self) -> BoxCox:
        y = self.y
        return BoxCox.of(y.transform, y.recorded, np.append(y.lower, y.upper))

    @property
    def filled_X(self) -> Float[np.ndarray, "row coef"]:
        return _interpolated(self.X)

    @property
    def offset(self) -> Float[np.ndarray, " row"]:
        side = self.sides.get("offset")
        return np.zeros(len(self)) if side is None else side.filled.sum(1)

    @property
    def complete(self) -> Bool[np.ndarray, " row"]:
        """The rows that have all their predictors."""
        every = np.hstack([self.X, *(side.values for side in self.sides.values())])
        return ~np.isnan(every).any(1)

    def with_predictors(self, change: Callable[[np.ndarray], np.ndarray]) -> "Observations":
        """With the same change to the rows of X and of every side."""
        sides = {k: side._replace(values=change(side.values)) for k, side in self.sides.items()}
        return dataclasses.replace(self, X=change(self.X), sides=sides)

    def filled(self) -> "Observations":
        return self.with_predictors(_interpolated)

    def in_source_order(self, values: np.ndarray) -> np.ndarray:
        """Values whose last axis is these rows, for the user's rows in the user's order."""
        present = np.flatnonzero(self.source >= 0)
        return values[..., present[np.argsort(self.source[present])]]

    def noted(self, note: str) -> "Observations":
        return dataclasses.replace(self, notes=(*self.notes, note))

    def optional_arrays(self) -> dict[str, Any]:
        arrays = {
            name: getattr(self, name)
            for name in (
                "time",
                "replicate",
                "known_noise",
                "lagged",
                "amounts",
                "predictor_bounds",
            )
        }
        return {name: values for name, values in arrays.items() if values is not None}

    def take(self, rows: np.ndarray) -> "Observations":
        return dataclasses.replace(
            self.with_predictors(lambda X: X[rows]),
            y=self.y.take(rows),
            source=self.source[rows],
            group=self.group[rows],
            **{name: values[rows] for name, values in self.optional_arrays().items()},
        )


def design(
    X: Any, rows: int, intercept: bool, called: str = "X"
) -> tuple[Float[np.ndarray, "row coef"], tuple[str, ...]]:
    """The predictors as a matrix, with their names."""
    names: Sequence[Any] = ()
    if isinstance(X, dict) and any(isinstance(column, Censored) for column in X.values()):
        raise InputError(f"{called} cannot be censored here; give plain numbers.")
    X = as_pandas(X)
    if isinstance(X, dict | pd.Series):
        X = X.to_numpy() if isinstance(X, pd.Series) and X.name is None else pd.DataFrame(X)
    if isinstance(X, pd.DataFrame):
        names = list(X.columns)
        text = [name for name, kind in X.dtypes.items() if not pd.api.types.is_numeric_dtype(kind)]
        if text:
            raise InputError(
                f"{called} has columns that are not numbers: {listed(text)}; use fit_table, whose "
                "formulas encode categories and dates. For a predictor with cells such as <1, give "
                "X as a dict, with censor(cells) as that entry."
            )
    matrix = np.empty((rows, 0)) if X is None else as_floats(called, X)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or len(matrix) != rows:
        raise InputError(
            f"{called} has shape {matrix.shape} but {rows} rows are needed; give one row of "
            "predictors for each."
        )
    require_design_size(rows, matrix.shape[1])
    stem = "x" if called == "X" else called
    names = [str(name) for name in names] or [f"{stem}{j + 1}" for j in range(matrix.shape[1])]
    names = ["offset"] if names == ["offset1"] else names
    if intercept:
        matrix, names = np.column_stack([np.ones(rows), matrix]), [INTERCEPT, *names]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(
            f"{called} names {listed(sorted(repeated))} twice; rename the column, or pass "
            "intercept=False if X holds the intercept."
        )
    return matrix, tuple(names)


def sampled_years(data: Observations) -> Float[np.ndarray, " row"]:
    return calendar_years(np.asarray(data.time)[~data.y.missing], data.time_unit)


def _floors(data: Observations, y: Censored) -> ByRow:
    stated = pd.Series(np.where(y.left, y.upper, y.floor))
    # A limit is taken to hold until the next one, within a group if the group has any.
    floor = stated.groupby(data.group).ffill().groupby(data.group).bfill().ffill().bfill()
    # A value measured below that limit had a lower one: the highest in use that allows it.
    used = np.append(-np.inf, np.unique(stated.dropna()))
    allowed = used[np.searchsorted(used, y.lower, "right") - 1]
    contradicted = (y.measured | y.interval) & (y.lower < floor)
    return np.where(contradicted, allowed, floor.fillna(-np.inf))


def instrument_limits(data: Observations) -> tuple[ByRow, ByRow]:
    """Each row's floor and ceiling; infinite where there is none."""
    y = data.y
    mirrored = Censored(-y.upper, -y.lower, floor=-y.ceiling)
    return _floors(data, y), -_floors(data, mirrored)
