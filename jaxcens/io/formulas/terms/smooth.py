"""`smooth(x)`: a straight line, and curves whose coefficients are independent normal.

Their sum is a natural cubic spline, and the squared coefficients add up to its roughness ∫ f''².
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxcens.base.arguments import require_whole
from jaxcens.base.errors import InputError
from jaxcens.io.formulas.terms.term import Term

Values = Float[np.ndarray, " row"]
_KNOTS, _ROWS_A_KNOT = 15, 4


def _curves(x: Values, knots: Float[np.ndarray, " knot"]) -> Float[np.ndarray, "row curve"]:
    """Second derivatives that are orthonormal, integrated twice; straight past the knots.

    A Cholesky factor is unique, so a saved fit gets the same curves on any machine.
    """
    from scipy.interpolate import make_interp_spline

    h = np.diff(knots)
    products = np.diag((h[:-1] + h[1:]) / 3) + np.diag(h[1:-1] / 6, 1) + np.diag(h[1:-1] / 6, -1)
    heights = np.pad(np.linalg.inv(np.linalg.cholesky(products)).T, ((1, 1), (0, 0)))
    spline = make_interp_spline(knots, heights, k=1).antiderivative(2)
    inside = np.clip(x, knots[0], knots[-1])
    return spline(inside) + (x - inside)[:, None] * spline(inside, 1)


class Smooth(Term):
    name = "smooth"
    basis = penalised = has_line = True

    def columns(self, x: Any, knots: Any = None) -> dict[str, Values]:
        """On the fitted rows the curves leave the level and the line alone."""
        x, state = self.numbers(x), self.state
        if not np.isfinite(x).all():
            return {"linear": x}  # for the caller to name the rows
        if not state:
            levels = np.unique(x)
            if len(levels) < 3:
                raise InputError(
                    "smooth() needs at least 3 distinct values; use the column itself."
                )
            usual = int(np.clip(len(x) // _ROWS_A_KNOT, 3, _KNOTS))
            count = usual if knots is None else require_whole("The number of knots", knots, 3)
            state |= {"centre": x.mean(), "width": np.ptp(x)}
            places = np.quantile(levels, np.linspace(0, 1, min(count, len(levels))))
            state["knots"] = (places - state["centre"]) / state["width"]
        unit = (x - state["centre"]) / state["width"]
        curves, line = _curves(unit, state["knots"]), np.column_stack([np.ones_like(x), unit])
        if "line" not in state:
            state["line"] = np.linalg.lstsq(line, curves)[0]
        curves -= line @ state["line"]
        curves /= state.setdefault("size", np.sqrt((curves**2).sum(1).mean()))
        return {"linear": x - state["centre"]} | {
            f"curve {j}": c for j, c in enumerate(curves.T, 1)
        }
