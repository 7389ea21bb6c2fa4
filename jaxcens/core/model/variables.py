"""The data and the unknowns of the model, as pytrees.

    w_t = x_t β + u_t + …,    lower_t ≤ w_t ≤ upper_t,    Q u = ε,    ε_t ~ N(0, σ²)

These are the paper's (2), (3) and (10). Each further part adds a term, or moves the bounds.
"""

from collections.abc import Container, Iterator, Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

Scalar = Float[Array, ""]
Rows = Float[Array, " row"]
NO_ROW_BEFORE = 1e30


class Named(Mapping[str, Any]):
    """Arrays by name, which are also its attributes. Any part may add to them."""

    def __init__(self, **values: Any) -> None:
        vars(self).update({name: value for name, value in values.items() if value is not None})

    def __init_subclass__(cls) -> None:
        def flatten(named: Named) -> tuple[list[Any], Any]:
            values = vars(named)
            names = tuple(sorted(values))
            return [values[name] for name in names], names

        def unflatten(names: Any, values: Any) -> Named:
            named = object.__new__(cls)
            vars(named).update(zip(names, values, strict=True))
            return named

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"{type(self).__name__} has no {name!r}")

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self.items())})"

    def _replace(self, **changes: Any) -> Self:
        """None takes a name out."""
        return type(self)(**vars(self) | changes)

    def only(self, names: Container[str]) -> Self:
        return type(self)(**{name: value for name, value in self.items() if name in names})


class Replicates(NamedTuple):
    """Beneath noise, several rows may share one step of the process."""

    of_row: Int[Array, " row"]
    first_row: Int[Array, " step"]  # there are as many steps as rows, counting padding


class Packed(Named):
    """What is known, with groups laid end to end and at least one row of padding after them."""

    model: Any  # the `Model` that it was packed for. The parts lie above, and import this.
    lower: Rows
    upper: Rows
    X: Float[Array, "coef row"]
    age: Int[Array, " row"]  # how many steps of its own group come before; -1 on padding
    gap: Rows  # the time since the step before, or `NO_ROW_BEFORE`
    group: Int[Array, " row"]
    steps: Replicates | None = None
    time_unit: Any = 1.0  # of `gap`

    @property
    def elapsed(self) -> Rows:
        """The time since the step before, in the user's units. It is 0 where a group begins."""
        return jnp.where(self.age > 0, self.gap * self.time_unit, 0)


class State(Named):
    """One value of every unknown. Those below read as None where the model lacks them."""

    beta: Float[Array, " coef"]
    sigma2: Scalar
    rho: Float[Array, " lag"]  # empty where `tau` takes its place
    latent: Rows  # w
    conditional: Any = None  # if it is kept: [A, A m], for β's last N(m, A⁻¹)
    tau: Any = None
    theta: Any = None
    nu: Any = None
    weight: Any = None
    signal: Any = None
    noise_sd: Any = None
    power: Any = None
    limit: Any = None

    def __init__(
        self, beta: Any = None, sigma2: Any = None, rho: Any = None, **others: Any
    ) -> None:
        super().__init__(beta=beta, sigma2=sigma2, rho=rho, **others)


def regression_mean(series: Packed, state: State) -> Rows:
    """x_t β, plus the parts' effects. A series with no predictors has the mean 0."""
    return series.model.mean(series, state, (state.beta[: len(series.X), None] * series.X).sum(0))


def errors(series: Packed, state: State) -> Rows:
    """w - X β, which is u in the paper's model."""
    return state.latent - regression_mean(series, state)


def unscaled(series: Packed, state: State, errors: Rows) -> Rows:
    """As they would be if their sd were the same on every row."""
    return errors / series.model.scale(series, state)


def bounds(series: Packed, state: State) -> tuple[Rows, Rows]:
    """Each row's interval for w, which may move with the parameters."""
    found = series.lower, series.upper
    for part in series.model:
        found = part.bounds(series, state, *found)
    return found


def log_jacobian(series: Packed, state: State) -> Rows | float:
    """What turns the density of a measured w into that of the value that was recorded."""
    return sum(part.log_jacobian(series, state) for part in series.model)


def is_missing(series: Packed) -> Bool[Array, " row"]:
    return jnp.isinf(series.lower) & jnp.isinf(series.upper)


def is_observed(series: Packed) -> Bool[Array, " row"]:
    return (series.age >= 0) & ~is_missing(series)


def row_count(series: Packed) -> Scalar:
    return (series.age >= 0).sum(dtype=series.lower.dtype)
