"""The largest model that is attempted. Past these, a fit would run on without an answer."""

from jaxcens.base.errors import InputError

MOST_COEFFICIENTS = 2000
MOST_CELLS = 2**28  # of the predictors' matrix: 2 GiB
MOST_ORDER = 100
MOST_PERIOD = 168  # the hours in a week
MOST_BASIS = 200  # harmonics, or a spline's or polynomial's degrees of freedom
MOST_TERMS = 5000  # once * and ** are multiplied out


def require_at_most(what: str, size: float, most: int, remedy: str) -> None:
    if size > most:
        shown = f"{size:,.0f}" if size < 1e15 else "vast"
        raise InputError(f"{what} is {shown}, and the limit is {most:,}; {remedy}.")


def require_design_size(rows: int, coefficients: float) -> None:
    remedy = "use fewer terms or categories, or pool many levels with group= and pooled=True"
    require_at_most("The number of coefficients", coefficients, MOST_COEFFICIENTS, remedy)
    require_at_most("Rows times coefficients", rows * coefficients, MOST_CELLS, remedy)
