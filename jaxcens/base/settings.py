"""The options of a fit, checked."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcens.base.arguments import require_choice, require_known, require_number, require_whole
from jaxcens.base.errors import InputError
from jaxcens.base.prior import Prior
from jaxcens.base.sizes import MOST_ORDER, require_at_most

METHODS = ("exact", "gda-msm")
STORABLE = ("imputed", "log_likelihood")
_LEAST = {"order": 0, "m": 1, "chains": 1, "draws": 1, "warmup": 0, "thin": 1, "seed": 0}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """`fit` documents each of these."""

    order: int = 1
    method: str = "exact"
    m: int = 5
    prior: Prior = dataclasses.field(default_factory=Prior)
    innovations: str = "normal"
    nu: float | None = None
    pooled: bool = False
    chains: int = 4
    draws: int = 1000
    warmup: int | None = None
    thin: int = 1
    seed: int = 0
    dtype: str = "float64"
    store: tuple[str, ...] = STORABLE

    def __post_init__(self) -> None:
        def put(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        for name, least in _LEAST.items():
            if name != "warmup" or self.warmup is not None:
                put(name, require_whole(name, getattr(self, name), least))
        require_at_most("order", self.order, MOST_ORDER, "model a long cycle with season()")
        put("dtype", self.dtype if isinstance(self.dtype, str) else np.dtype(self.dtype).name)
        put("pooled", bool(self.pooled))
        require_choice("method", self.method, METHODS)
        require_choice("innovations", self.innovations, ("normal", "t"))
        require_choice("dtype", self.dtype, ("float64", "float32"))
        store = (self.store,) if isinstance(self.store, str) else tuple(self.store or ())
        for name in store:
            require_choice("An entry of store", name, STORABLE)
        put("store", tuple(name for name in STORABLE if name in store))
        if self.prior is None or isinstance(self.prior, Mapping):
            require_known("prior", self.prior or {}, [f.name for f in dataclasses.fields(Prior)])
            put("prior", Prior(**(self.prior or {})))
        if not isinstance(self.prior, Prior):
            raise InputError(f"prior is {self.prior!r}; give a jaxcens.Prior, or None.")
        if self.nu is not None:
            put("nu", require_number("nu", self.nu, 1))
            if self.innovations != "t":
                raise InputError("nu belongs to Student-t innovations; pass innovations='t' too.")
        if self.method == "gda-msm" and (self.innovations == "t" or self.pooled):
            raise InputError(
                "The paper's algorithm has no Student-t innovations or pooled intercepts; "
                "use method='exact'."
            )

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        require_known("option", options, [field.name for field in dataclasses.fields(cls)])
        return cls(**options)

    def changed(self, **changes: Any) -> "Settings":
        return dataclasses.replace(self, **changes)

    @property
    def estimates_nu(self) -> bool:
        return self.innovations == "t" and self.nu is None
