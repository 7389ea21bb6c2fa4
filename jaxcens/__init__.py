"""Bayesian regression for censored time series with autocorrelated errors."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from jaxcens.api import *  # noqa: F403

# Names load on first use, so that importing the package, or asking the command for help, is quick.
_HOMES = {
    "data.censored": ["Censored"],
    "data.censoring": ["censor"],
    "data.datasets": ["load_cloud_ceiling", "load_phosphorus"],
    "data.errors": ["ConvergenceWarning", "DataWarning", "InputError"],
    "data.prior": ["Prior"],
    "data.table": ["read_table"],
    "inference.arviz_io": ["load", "save"],
    "inference.fit": ["fit"],
    "inference.kernel": ["gibbs"],
    "inference.machine": ["enable_cache"],
    "inference.many": ["fit_many"],
    "inference.tables": ["fit_table"],
    "assess.summary": ["describe", "geweke", "summary"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'jaxcens' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jaxcens.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
