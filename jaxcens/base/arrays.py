"""Arrays and pandas objects that the user passes."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxcens.base.errors import InputError, warn


def as_floats(name: str, values: Any) -> np.ndarray:
    """A float64 copy, with masked and null entries as NaN."""
    try:
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        if np.asarray(values).dtype.kind in "mMc":
            raise TypeError("dates and complex numbers are not real numbers")
        if hasattr(values, "isna"):
            return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only: {error}.") from None


def per_row(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """One number, or one a row, as an array of the given shape."""
    array = as_floats(name, values)
    if array.shape not in ((), shape, shape[-1:]):
        raise InputError(
            f"{name} has shape {array.shape} but the rows have shape {shape}; "
            "give one number, or one for each row."
        )
    return np.full(shape, array)


def index_of(*items: Any) -> Any:
    """The first pandas index that any of these has, or None."""
    indexes = (getattr(item, "index", None) for item in items)
    return next((index for index in indexes if hasattr(index, "equals")), None)


def warn_of_indexes(**arguments: Any) -> None:
    """Rows are matched by position, which users of pandas may not expect."""
    flat: dict[str, Any] = {}
    for name, item in arguments.items():
        if type(item) is dict:
            flat |= {f"{name}[{key!r}]": value for key, value in item.items()}
        else:
            flat[name] = item
    indexed = {name: index_of(item) for name, item in flat.items() if index_of(item) is not None}
    for (one, index), (other, second) in itertools.pairwise(indexed.items()):
        if len(index) == len(second) and not index.equals(second):
            warn(
                f"{one} and {other} have different indexes; their rows were matched by position. "
                f"To match them by label, put them in one order with .loc; "
                "if the positions are right, pass arrays."
            )


def as_text(column: Any) -> Any:
    """A pandas column as text. An empty cell stays empty, where pandas 2 would write "nan"."""
    return column.astype("str").where(column.notna())


def level_order(*columns: Any) -> np.ndarray:
    """The rows, sorted by the levels of the leading columns that have them."""
    leading = itertools.takewhile(lambda c: str(getattr(c, "dtype", "")) == "category", columns)
    codes = [getattr(column, "array", column).codes for column in leading]
    return np.lexsort(codes[::-1]) if codes else np.arange(len(columns[0]))


def _from_arrow(array: Any) -> Any:
    import pyarrow as pa

    column = pa.chunked_array([array]) if isinstance(array, pa.Array) else array
    if pa.types.is_dictionary(column.type) and pa.types.is_temporal(column.type.value_type):
        column = column.cast(column.type.value_type)
    return column.to_pandas(date_as_object=False)


def _without_arrow(found: Any) -> Any:
    """Arrow's dates and dictionaries in pandas' own types, which alone have a zone or levels."""
    import pandas as pd

    def differs(dtype: Any) -> bool:
        return isinstance(dtype, pd.ArrowDtype) and (
            dtype.kind in "mM" or hasattr(dtype.pyarrow_dtype, "index_type")
        )

    if isinstance(found, pd.DataFrame):
        places = [place for place, dtype in enumerate(found.dtypes) if differs(dtype)]
        found = found.copy(deep=False) if places else found
        for place in places:
            found.isetitem(place, _without_arrow(found.iloc[:, place].array))
    if not differs(getattr(found, "dtype", None)):
        return found
    values = _from_arrow(getattr(found, "array", found).__arrow_array__()).array
    if isinstance(found, pd.Series):
        return pd.Series(values, found.index, name=found.name)
    return pd.Index(values, name=found.name) if isinstance(found, pd.Index) else values


def as_pandas(frame: Any) -> Any:
    """A polars or Arrow table, or a column of one, as pandas has it; anything else as it is."""
    library = type(frame).__module__.partition(".")[0]
    if library == "pandas":
        return _without_arrow(frame)
    if library not in ("polars", "pyarrow", "duckdb", "narwhals"):
        return frame
    import narwhals
    import pandas as pd

    def converted(column: Any) -> pd.Series:
        if column.dtype in (narwhals.Enum, narwhals.Categorical):
            if column.implementation.is_pyarrow():
                return _from_arrow(column.to_native()).rename(column.name or None)
            levels = getattr(column.dtype, "categories", None)  # polars sorts all but an enum
            labels = pd.Categorical(column.to_list(), levels, ordered=levels is not None)
            return pd.Series(labels, name=column.name or None)
        plain = column.dtype.is_numeric() and column.dtype != narwhals.Decimal
        if column.dtype.is_temporal() and not getattr(column.dtype, "time_zone", None):
            plain = column.dtype != narwhals.Time
        cells = column.to_numpy() if plain else column.to_list()
        values = pd.Series(cells, name=column.name or None)
        return values.astype(float) if column.dtype == narwhals.Decimal else values

    if library == "pyarrow" and hasattr(frame, "buffers"):  # narwhals takes only chunked arrays
        return _from_arrow(frame)
    found = narwhals.from_native(frame, allow_series=True, pass_through=True)
    found = found.collect() if isinstance(found, narwhals.LazyFrame) else found
    if isinstance(found, narwhals.DataFrame):
        return pd.DataFrame({name: converted(found[name]) for name in found.columns})
    return converted(found) if isinstance(found, narwhals.Series) else frame


def floats(column: pd.Series) -> Float[np.ndarray, " row"]:
    return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
