"""A study's design: its scenarios, methods and fitting options, checked and in plain JSON."""

import contextlib
import dataclasses
import inspect
import itertools
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.analysis.fitting.stated_parameters import added_parameters, options_for
from jaxcens.analysis.likelihood.maximum import check_maximisable
from jaxcens.analysis.studies.simulation import Simulation, simulate
from jaxcens.base.arguments import require_choice, require_known, require_whole
from jaxcens.base.errors import InputError, warn
from jaxcens.base.prior import Prior
from jaxcens.base.settings import ADDED, METHODS, SINCE_FORMAT_3, Settings, as_saved
from jaxcens.core.model.part import Role, parts_with
from jaxcens.core.parts.checking import check_method
from jaxcens.io.text.dates import as_times, is_dated, show_time

BASELINES, MAXIMUM = ("limit", "half-limit"), "maximum-likelihood"
_NOT_OWN = "replicates", "seed", "parameters"
_SIMULATED = [n for n in inspect.signature(simulate).parameters if n not in _NOT_OWN]
_SCENARIO_KEYS = ("name", *_SIMULATED, "logged")
_FIT_KEYS = "chains", "draws", "warmup", "thin", "m", "prior", "dtype", "noise", "outliers", "slow"
_FIT_DEFAULTS = {"chains": 2, "draws": 500}
_DISTRIBUTION = re.compile(r"(uniform|normal)\(\s*(-?\d+\.?\d*)\s*,\s*(-?\d+\.?\d*)\s*\)")

Scenario = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class StudyDesign:
    scenarios: list[Scenario]
    methods: list[str]
    replicates: int
    seed: int
    fit: dict[str, Any]

    def settings(self, scenario: Scenario, method: str) -> Settings:
        """The model that generated the scenario, fitted by `method`."""
        options = {"outliers": scenario.get("outliers", False)} | options_for(scenario) | self.fit
        order = 1 if "tau" in scenario else np.size(scenario.get("rho", ()))
        own = {"order": order, "method": method if method in METHODS else "exact", "store": ()}
        return Settings.of({key: value for key, value in options.items() if key != "noise"} | own)

    @property
    def format(self) -> int:
        """The lowest, so that an older release still runs all that it would run rightly."""
        used = (*self.scenarios, self.fit, self.fit.get("prior", {}))
        if MAXIMUM in self.methods:
            return 4
        return 3 if any(SINCE_FORMAT_3 & set(keys) for keys in used) else 1

    def noise(self, scenario: Scenario) -> Any:
        """`fit`'s option. By default one stated sd is estimated, and one for each row is known."""
        stated = scenario.get("noise_sd", 0)
        return self.fit.get("noise", stated if np.ndim(stated) else stated > 0)


def simulate_scenario(scenario: Scenario, replicates: int, seed: int) -> Simulation:
    keys = *_SIMULATED, *added_parameters()
    options = {key: value for key, value in scenario.items() if key in keys}
    distributions = np.atleast_1d(options.get("X", 0))
    if distributions.dtype.kind == "U":
        random = np.random.default_rng([seed, 1])
        shape = (replicates, require_whole("n", options["n"], 1))
        columns = [_draw_predictor(random, str(one), shape) for one in distributions]
        options["X"] = np.stack(columns, -1)
    return simulate(**options, replicates=replicates, seed=seed)


def _draw_predictor(
    random: np.random.Generator, distribution: str, shape: tuple[int, int]
) -> np.ndarray:
    if distribution == "trend":
        return np.broadcast_to(np.linspace(0, 1, shape[1]), shape)
    found = _DISTRIBUTION.fullmatch(distribution)
    if not found or float(found[3]) <= (float(found[2]) if found[1] == "uniform" else 0):
        raise InputError(
            f"X is {distribution!r}; give numbers, 'trend', 'uniform(low, high)' or "
            "'normal(mean, sd)'."
        )
    return getattr(random, found[1])(float(found[2]), float(found[3]), shape)


@contextlib.contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In {place}: {error}") from None


def _plain(value: Any) -> Any:
    def convert(item: Any) -> Any:
        if isinstance(item, Prior):
            return as_saved(item)
        if hasattr(item, "__array__") or isinstance(item, range):
            return np.asarray(item).tolist()
        raise InputError(f"A design cannot hold {item!r}; use numbers, text, lists and arrays.")

    return json.loads(json.dumps(value, default=convert))


def _table(name: str, value: Any, keys: Sequence[str]) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} is {value!r}; give a table of keys and values.")
    with _within(name):
        require_known("key", value, keys)
    return {key: item for key, item in value.items() if item is not None}


def _scenarios(scenarios: Any, grid: Any) -> list[Scenario]:
    keys = [*_SCENARIO_KEYS, *added_parameters()]
    listed = scenarios if isinstance(scenarios, list | tuple) else [scenarios]
    bases = [_table(f"scenario {i + 1}", one, keys) for i, one in enumerate(listed)]
    axes = _table("grid", {} if grid is None else grid, keys)
    for key, values in axes.items():
        if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
            raise InputError(f"In grid: {key} is {values!r}; give a list of the values to try.")
        if any(key in base for base in bases):
            raise InputError(f"{key} is both in a scenario and in grid; keep one of them.")
    if not bases:
        raise InputError("scenarios is empty; give at least one.")
    cells = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    return [base | cell for base in bases for cell in cells]


def _checked(scenario: Scenario, methods: list[str]) -> Scenario:
    if "time" in scenario:
        times = as_times(scenario["time"])
        text = [show_time(time) for time in times] if is_dated(times) else times
        scenario = {"n": len(times)} | scenario | {"time": text}
    for key in ("n", "beta", "sigma2"):
        if key not in scenario:
            raise InputError(f"{key} is not given; add it to the scenario or to grid.")
    scenario = _plain(scenario)
    y = simulate_scenario(scenario, 1, 0).y
    if "half-limit" in methods and y.right.any():
        raise InputError("half-limit is for left-censored data; take it out of methods.")
    if scenario.get("hide_limit") and methods != ["exact"]:
        raise InputError("With hide_limit only the method 'exact' applies; set methods to it.")
    return scenario


def make_design(
    scenarios: Any, grid: Any, methods: Any, replicates: int, seed: int, fit: Any
) -> StudyDesign:
    methods = list(methods) if isinstance(methods, list | tuple) else [methods]
    for method in methods or [None]:
        require_choice("An entry of methods", method, (*METHODS, MAXIMUM, *BASELINES))
    design = StudyDesign(
        [],
        list(dict.fromkeys(methods)),
        require_whole("replicates", replicates, 2),
        require_whole("seed", seed, 0),
        _plain(_FIT_DEFAULTS | _table("fit", {} if fit is None else fit, [*_FIT_KEYS, *ADDED])),
    )
    if "m" in design.fit and "gda-msm" not in design.methods:
        warn("The m in fit has no effect, since it belongs to gda-msm; leave it out.")
    with _within("fit"):
        require_whole("draws", design.settings({}, "exact").draws, 4)
    for number, scenario in enumerate(_scenarios(scenarios, grid), 1):
        with _within(f"scenario {number}" + f" ({scenario.get('name')})" * ("name" in scenario)):
            design.scenarios.append(_checked(scenario, design.methods))
            for method in design.methods:
                _check_fit(design, design.scenarios[-1], method)
    return design


def _check_fit(design: StudyDesign, scenario: Scenario, method: str) -> None:
    settings, noisy = design.settings(scenario, method), np.any(design.noise(scenario))
    if method == "gda-msm" and noisy:
        raise InputError("gda-msm has no noise; take it out, or set noise = false in fit.")
    if (settings.outliers or settings.slow) and not noisy:
        raise InputError("outliers and slow need noise; in fit set noise = true, or them to false.")
    parts = parts_with(scenario.keys() - {"limit"})  # which here is a known one
    if method == MAXIMUM:
        check_maximisable(parts)
    if "power" in scenario and scenario.get("hide_limit"):
        raise InputError("A power cannot be fitted with hide_limit; take one out.")
    check_method(parts.of(~(Role.NOISE | Role.PROCESS)), settings.method)


def scenario_labels(design: StudyDesign) -> pd.DataFrame:
    """A row a scenario, with those of its settings that are short enough for a table's cell."""

    def cell(value: Any) -> Any:
        if not isinstance(value, list):
            return value
        return value[0] if len(value) == 1 else ", ".join(map(str, value))

    rows = [
        {key: cell(v) for key, v in scenario.items() if np.ndim(v) < 2 and np.size(v) <= 8}
        for scenario in design.scenarios
    ]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="scenario"))
