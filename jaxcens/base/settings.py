"""The options of the model and of the sampler. A result stores them."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jaxcens.base import options
from jaxcens.base.arguments import require_known, require_number, require_whole
from jaxcens.base.errors import InputError
from jaxcens.base.options import Flag, one_of, option, optional, some_of, switch, whole
from jaxcens.base.sizes import MOST_ORDER, MOST_PERIOD, require_at_most

if TYPE_CHECKING:
    from jaxcens.base.prior import Prior

METHODS = ("exact", "gda-msm")
STORABLE = ("imputed", "log_likelihood")
OF_ERRORS = (
    "order",
    "ma",
    "seasonal",
    "lagged",
    "innovations",
    "nu",
)  # to give one is to state the errors
_MODEL, _SAMPLING = "Model", "Sampling"
_COUNT = Flag(_SAMPLING, kind=int)


def _order(name: str, value: Any) -> int:
    order = require_whole(name, value, 0)
    require_at_most(name, order, MOST_ORDER, "model a long cycle with season()")
    return order


def _period(name: str, value: Any) -> int:
    period = require_whole(name, value, 0)
    require_at_most(name, period, MOST_PERIOD, "model a longer cycle with season()")
    return period


def _prior(name: str, value: Any) -> "Prior":
    from jaxcens.base.prior import Prior

    if value is None or isinstance(value, Mapping):
        require_known(name, value or {}, [field.name for field in dataclasses.fields(Prior)])
        return Prior(**(value or {}))
    if not isinstance(value, Prior):
        raise InputError(f"{name} is {value!r}; give a jaxcens.Prior, or None.")
    return value


def _parts(name: str, value: Any) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple | None):
        raise InputError(f"{name} is {value!r}; give a list, as in parts=[MyProcess()].")
    return tuple(value or ())


def _dtype(name: str, value: Any) -> str:
    import numpy as np

    text = value if isinstance(value, str) else np.dtype(value).name
    return one_of(("float64", "float32"))(name, text)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(options.Options):
    order: int = option(
        1,
        "p of the AR(p) errors. On uneven times it is 0, or 1 for continuous-time AR(1). The "
        "default is 1.",
        _order,
        Flag(_MODEL, kind=int),
    )
    ma: int = option(0, "q, for ARMA(p, q) errors on a grid.", _order, Flag(_MODEL, kind=int))
    seasonal: int = option(
        0,
        "The steps in a season, such as 12, for a seasonal AR that multiplies the ordinary one.",
        _period,
        Flag(_MODEL, kind=int),
    )
    lagged: int = option(
        0,
        "How many earlier values of the latent response are predictors, as lag(y, 1) asks.",
        _order,
        Flag(_MODEL, kind=int),
    )
    method: str = option(
        "exact",
        "exact, or gda-msm for the paper's biased algorithm.",
        one_of(METHODS),
        Flag(_SAMPLING, "NAME"),
    )
    m: int = option(5, "How many draws gda-msm averages for each censored value.", whole(1), _COUNT)
    prior: "Prior" = option(
        None,
        "A Prior, or its fields, such as beta_sd=10. The default is flat on β, 1 / σ², and uniform "
        "on stationary ρ.",
        _prior,
        Flag(_MODEL, "NAME=VALUE", list[str]),
    )
    innovations: str = option(
        "normal", "normal, or t for heavy tails.", one_of(("normal", "t")), Flag(_MODEL, "NAME")
    )
    nu: float | None = option(
        None,
        "Fixed degrees of freedom for t. By default they are estimated.",
        optional(lambda name, value: require_number(name, value, 1)),
        Flag(_MODEL, kind=float),
    )
    pooled: bool = option(
        False,
        "Give each group its own partially pooled intercept.",
        lambda _, value: bool(value),
        Flag(_MODEL, kind=bool),
    )
    correlated: bool = option(
        False,
        "Estimate the correlations of each group's intercept and slopes, as a formula's | does.",
        switch,
        Flag(_MODEL, kind=bool),
    )
    outliers: bool = option(
        False,
        "Student-t noise, so that a few wild values hardly move the answer. It needs noise.",
        switch,
        Flag(_MODEL, kind=bool),
    )
    slow: bool = option(
        False,
        "Add a second process, which wanders for years. It needs noise.",
        switch,
        Flag(_MODEL, kind=bool),
    )
    random_walk: bool = option(
        False,
        "Add a level that walks at random, and never returns.",
        switch,
        Flag(_MODEL, kind=bool),
    )
    parts: tuple[Any, ...] = option(
        (), "Further parts of the model: a list of instances of your own `Process`.", _parts
    )
    chains: int = option(4, "How many chains.", whole(1), _COUNT)
    draws: int = option(1000, "Draws that each chain keeps.", whole(1), _COUNT)
    warmup: int | None = option(
        None,
        "Sweeps to discard first. The default is 100, or up to 500 for series that mix slowly.",
        optional(whole(0)),
        _COUNT,
    )
    thin: int = option(1, "Sweeps for each draw.", whole(1), _COUNT)
    seed: int = option(0, "The same seed gives the same answer.", whole(0), _COUNT)
    dtype: str = option(
        "float64", "float64, or float32 for a GPU.", _dtype, Flag(_SAMPLING, "TYPE")
    )
    store: tuple[str, ...] = option(
        STORABLE,
        'Which of "imputed" and "log_likelihood" to keep beside the parameters.',
        some_of(STORABLE),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.nu is not None and self.innovations != "t":
            raise InputError("nu belongs to Student-t innovations; pass innovations='t' too.")
        if self.outliers and self.innovations == "t":
            raise InputError(
                "Student-t innovations and outliers would compete for the same rows; keep "
                "outliers=True for lone wild values, or innovations='t' for shocks that last."
            )

    @property
    def ordered(self) -> bool:
        """Whether the order of the rows matters."""
        lags = self.order + self.ma + self.seasonal + self.lagged
        return bool(lags or self.slow or self.random_walk or self.parts)

    @classmethod
    def of_model(cls) -> list[str]:
        """The options that say which model it is, and not how it is sampled."""
        flags = {name: one.flag for name, one in cls.declared().items() if one.flag}
        return [*(name for name, flag in flags.items() if flag.panel == _MODEL), "parts"]


def states_errors(options: Mapping[str, Any]) -> bool:
    """Whether the options that a user gave say what the errors are, even if it is the usual."""
    papers = options.get("method", "exact") != "exact"
    return papers or any(options.get(name) is not None for name in OF_ERRORS)


def as_saved(settings: Settings) -> dict[str, Any]:
    """Without the user's parts, which are code."""
    saved = dataclasses.asdict(settings.changed(parts=()))
    del saved["parts"]
    return saved


class NamedParts(list[str]):
    """How a user's parts are saved. It holds them while it is in memory, and never in a file."""

    def __init__(self, parts: Any) -> None:
        self.parts = _parts("parts", parts)
        super().__init__(map(repr, self.parts))
