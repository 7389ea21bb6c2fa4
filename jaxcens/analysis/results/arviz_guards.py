"""Shape a result so that ArviZ's functions either get what they assume, or raise an error.

They find their inputs by name, and cannot tell that ours are censored and correlated.
`tests/analysis/results/test_arviz.py` holds each guard to ArviZ's own behaviour.
"""

import numpy as np

from jaxcens.analysis.results.stored_format import Groups

_LEFT_OUT = "left_out"
_REPLICATES = "prior_predictive", "posterior_predictive"


def _status(groups: Groups, plots_survival: bool) -> np.ndarray:
    """1 for a measured row and 0 for a right-censored one, as Kaplan and Meier's curve needs.

    It is empty where that curve would be wrong, or would be set against censored replicates.
    """
    lower, upper = (groups["constant_data"][end].values for end in ("lower", "upper"))
    seen = np.isfinite(lower) | np.isfinite(upper)
    measured, right = (lower == upper)[seen], (upper == np.inf)[seen]
    capped = any(groups[name].attrs.get("censored", 1) for name in _REPLICATES if name in groups)
    wrong = not (measured | right).all() or (plots_survival and capped and right.any())
    return measured[: 0 if wrong or lower.ndim > 1 else None].astype(np.int8)


def guarded(groups: Groups, plots_survival: bool = True) -> Groups:
    """`plots_survival` is whether the ArviZ that will read it has `plot_ppc_censored`."""
    if "constant_data" not in groups:
        return groups
    status = "observed", _status(groups, plots_survival)
    groups = groups | {"constant_data": groups["constant_data"].assign(y=status)}
    if "log_likelihood" in groups and "posterior_predictive" in groups:
        # Whole new series are not leave-one-out predictions. ArviZ 1 would pair them with these
        # terms by name or by broadcasting, and ArviZ 0 by shape; `loo` minds none of this.
        terms = groups["log_likelihood"].rename(y=_LEFT_OUT)
        groups["log_likelihood"] = terms.assign(
            {_LEFT_OUT: terms[_LEFT_OUT].expand_dims("term", -1)}
        )
        groups["posterior_predictive"] = groups["posterior_predictive"].assign_coords(term=0)
    return groups


def unguarded(groups: Groups) -> Groups:
    groups = groups | {"constant_data": groups["constant_data"].drop_vars("y", errors="ignore")}
    if _LEFT_OUT in groups.get("log_likelihood", ()):
        groups["log_likelihood"] = groups["log_likelihood"].rename({_LEFT_OUT: "y"}).squeeze("term")
    return groups
