"""A study's design: its scenarios, methods and fitting options, checked and in plain JSON."""

import contextlib
import dataclasses
import inspect
import itertools
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from jaxcens.analysis.fitting.stated_parameters import options_for
from jaxcens.analysis.likelihood.maximum import check_maximisable
from jaxcens.analysis.studies import own_functions
from jaxcens.analysis.studies.fingerprint import fingerprint
from jaxcens.analysis.studies.own_functions import BY_ROW, OWN_PREDICTORS, Function, Replicate
from jaxcens.analysis.studies.simulation import Simulation, simulate
from jaxcens.analysis.studies.truth import estimable
from jaxcens.base.arguments import (
    require_choice,
    require_known,
    require_mapping,
    require_number,
    require_whole,
)
from jaxcens.base.errors import InputError, Unfitted, listed, warn
from jaxcens.base.prior import Prior
from jaxcens.base.settings import METHODS, NamedParts, Settings
from jaxcens.core.parts import EVERY_PART, model_of
from jaxcens.core.parts.checking import check_method
from jaxcens.core.parts.part import Model, Part
from jaxcens.io.data.arrange import arrange
from jaxcens.io.data.censored_predictor import split_censored
from jaxcens.io.data.observations import Observations
from jaxcens.io.data.observations import design as predictors
from jaxcens.io.data.spacing import UNEVEN
from jaxcens.io.text.dates import as_times, is_dated, show_time

BASELINES, MAXIMUM = ("limit", "half-limit"), "maximum-likelihood"
_NOT_OWN = "replicates", "seed", "parameters"
_SIMULATED = [n for n in inspect.signature(simulate).parameters if n not in _NOT_OWN]
_SIMULATED += [name for name, parameter in EVERY_PART.parameters.items() if parameter.switch]
_SCENARIO_KEYS = ("name", *_SIMULATED, "logged")
ARRANGING = "intercept", "time", "group", "repeats"
_OF_DATA = "noise", "drop", *OWN_PREDICTORS
_SAMPLING = "chains", "draws", "warmup", "thin", "m", "dtype"
USUAL_PROB = 0.95
_TRIALS = 5  # replicates, of which an estimator must get through one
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
    models: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    estimators: dict[str, str] = dataclasses.field(default_factory=dict)  # their fingerprints
    generate: list[str] = dataclasses.field(default_factory=list)  # the same, for each scenario
    parts: list[str] = dataclasses.field(default_factory=list)  # and for each of the user's parts
    prob: float = USUAL_PROB
    truth: list[dict[str, float]] = dataclasses.field(default_factory=list)  # for each scenario
    # The functions themselves, by an estimator's name or a scenario's place. They are not saved.
    functions: dict[str | int, Function] = dataclasses.field(default_factory=dict)

    def saved(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "functions"}

    def own_parts(self) -> list[Part]:
        tables = *self.scenarios, self.fit, *self.models.values()
        return [part for table in tables for part in _parts_in(table)]

    def options(self, model: str) -> dict[str, Any]:
        return self.fit | self.models.get(model, {})

    def true_settings(self, scenario: Scenario) -> Settings:
        return dataclasses.replace(self, fit={}).settings(scenario, "exact")

    def settings(self, scenario: Scenario, method: str, model: str = "") -> Settings:
        """The model that generated the scenario, but for the options that were given."""
        unstated = "tau" in scenario or (self.generate and "rho" not in scenario)
        options: dict[str, Any] = {"order": 1 if unstated else np.size(scenario.get("rho", ()))}
        options |= {"outliers": scenario.get("outliers", False), "parts": scenario.get("parts")}
        options |= options_for(scenario, _parts_in(scenario))
        options |= {key: value for key, value in self.options(model).items() if key not in _OF_DATA}
        own = {"method": method if method in METHODS else "exact", "store": ()}
        return Settings.of(options | own | {"parts": _parts_in(options)})

    def noise(self, scenario: Scenario, model: str = "") -> Any:
        """`fit`'s option. By default one stated sd is estimated, and one for each row is known."""
        stated = scenario.get("noise_sd", 0)
        return self.options(model).get("noise", stated if np.ndim(stated) else stated > 0)

    def of_data(self, scenario: Scenario, model: str = "") -> dict[str, Any]:
        """`fit`'s noise; and any sigma, slopes or offset that the model puts for the data's."""
        own = {name: side for name, side in self.options(model).items() if name in OWN_PREDICTORS}
        own = {name: None if side is False else side for name, side in own.items()}
        return own | {"noise": self.noise(scenario, model)}


def _parts_in(table: Mapping[str, Any]) -> tuple[Part, ...]:
    """A design that is read from its folder only names them, which is all that its table needs."""
    return getattr(table.get("parts"), "parts", ())


def _parts_within(given: Any) -> list[Part]:
    if isinstance(given, Mapping):
        given = list(given.values())
    if isinstance(given, list | tuple):
        return [part for item in given for part in _parts_within(item)]
    return [given] if isinstance(given, Part) else []


def _with_trends(options: Mapping[str, Any], rows: int) -> dict[str, Any]:
    """A side may be 'trend', as X may."""
    words = {name: options[name] for name in OWN_PREDICTORS if isinstance(options.get(name), str)}
    for name, text in words.items():
        require_choice(f"As text, {name}", text, ("trend",))
    return {**options, **dict.fromkeys(words, np.linspace(0, 1, rows))}


def replicates_of(
    scenario: Scenario, generate: Function | None, count: int, seed: int
) -> list[Replicate]:
    if generate is None:
        found = simulate_scenario(scenario, count, seed)
        X = cast("Any", found.X)
        X = X if np.ndim(X) == 3 or "predictor_limit" in scenario else [X] * count
        each = [Replicate(found.y[i], X[i], limit=found.limit[i, 0]) for i in range(count)]
    else:
        each = [own_functions.generated(generate, seed, index) for index in range(count)]
    # A generator's own key may be called sigma.
    shared = {key: scenario[key] for key in BY_ROW[: 2 if generate else None] if key in scenario}
    shared = _with_trends(shared, len(each[0].y))
    return [
        one._replace(**{k: v for k, v in shared.items() if getattr(one, k) is None}) for one in each
    ]


def arranged(scenario: Scenario, one: Replicate, drop: Any = (), **options: Any) -> Observations:
    options |= {key: scenario[key] for key in ARRANGING if key in scenario}
    options |= {"freq": UNEVEN if "tau" in scenario else scenario.get("freq")}
    rows = {key: getattr(one, key) for key in BY_ROW} | {
        k: options.pop(k) for k in OWN_PREDICTORS if k in options
    }
    data = arrange(one.y, one.X, **options | _with_trends(rows, len(one.y))).with_curves()
    return without(data, drop) if drop else data


def without(data: Observations, dropped: Any) -> Observations:
    """The other predictors keep their names."""
    names = [dropped] if isinstance(dropped, str) else list(dropped)
    require_known("predictor", names, data.without_curves().names)
    kept = ~np.isin(data.names, names)
    smooths = {name: tuple(np.cumsum(kept)[[*block]] - 1) for name, block in data.smooths.items()}
    left = tuple(itertools.compress(data.names, kept))
    return dataclasses.replace(data, X=data.X[:, kept], names=left, smooths=smooths)


def simulate_scenario(scenario: Scenario, replicates: int, seed: int) -> Simulation:
    options = {key: value for key, value in scenario.items() if key not in ("name", "logged")}
    options["parts"] = _parts_in(scenario)
    distributions = np.atleast_1d(options.get("X", 0))
    if distributions.dtype.kind == "U":
        random = np.random.default_rng([seed, 1])
        shape = (replicates, require_whole("n", options["n"], 1))
        columns = [_draw_predictor(random, str(one), shape) for one in distributions]
        options["X"] = np.stack(columns, -1)
    return simulate(**_with_trends(options, options["n"]), replicates=replicates, seed=seed)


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


def _plain(table: dict[str, Any]) -> dict[str, Any]:
    def convert(item: Any) -> Any:
        if isinstance(item, Prior):
            return item.stated()
        if hasattr(item, "__array__") or isinstance(item, range):
            return np.asarray(item).tolist()
        raise InputError(f"A design cannot hold {item!r}; use numbers, text, lists and arrays.")

    parts = {"parts": NamedParts(table["parts"])} if "parts" in table else {}
    return json.loads(json.dumps(table | parts, default=convert)) | parts


def _table(name: str, value: Any, keys: Sequence[str]) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} is {value!r}; give a table of keys and values.")
    with _within(name):
        require_known("key", value, keys)
    return {key: item for key, item in value.items() if item is not None}


def _scenarios(scenarios: Any, grid: Any, generate: Function | None, own: Model) -> list[Scenario]:
    each = scenarios if isinstance(scenarios, list | tuple) else [scenarios]
    keys = [*_SCENARIO_KEYS, *own.parameters]
    if generate is not None:
        given = [key for one in (*each, grid) if isinstance(one, Mapping) for key in one]
        parameters = [key for key in keys if key in (*EVERY_PART.parameters, *own.parameters)]
        keys = ["name", "logged", "n", "freq", "parts", *ARRANGING, *parameters]
        keys.remove("limit")  # which only the generator could apply
        keys += own_functions.keys_taken(generate, "generate", 1, given)
    bases = [_table(f"scenario {i + 1}", one, keys) for i, one in enumerate(each)]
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


def _checked(scenario: Scenario, simulated: bool) -> Scenario:
    if "time" in scenario:
        times = as_times(scenario["time"])
        text = [show_time(time) for time in times] if is_dated(times) else times
        scenario = {"n": len(times)} | scenario | {"time": text}
    for key in ("n", "beta", "sigma2"):
        if simulated and key not in scenario:
            raise InputError(f"{key} is not given; add it to the scenario or to grid.")
    require_whole("n", scenario.get("n", 1), 1)
    return _plain(scenario)


def _named(what: str, given: Any, example: str) -> Mapping[str, Any]:
    found = require_mapping(what, given, example)
    for name in found:
        if not isinstance(name, str) or not name:
            raise InputError(f"In {what}: {name!r} is no name; give text, as in {example}.")
    return found


def make_design(
    scenarios: Any,
    grid: Any,
    methods: Any,
    replicates: int,
    seed: int,
    fit: Any,
    models: Any = None,
    estimators: Any = None,
    generate: Function | None = None,
    truth: Any = None,
    prob: float = USUAL_PROB,
) -> StudyDesign:
    methods = list(methods) if isinstance(methods, list | tuple) else [methods]
    models = _named("models", models, "{'independent': {'order': 0}}")
    estimators = _named("estimators", estimators, "{'mine': function}")
    truth = _named("truth", truth, "{'long_run': 5.0}")
    ours = *METHODS, MAXIMUM, *BASELINES
    for method in methods if methods or estimators else [None]:
        if callable(method):
            raise InputError("methods holds a function; pass it as estimators={'mine': function}.")
        require_choice("An entry of methods", method, ours)
    for name in estimators:
        if name in ours:
            raise InputError(f"In estimators: {name!r} names one of our methods; rename it.")
    keys = [*_SAMPLING, *_OF_DATA, *Settings.of_model()]
    own = Model(_parts_within([scenarios, grid, fit, models]))
    design = StudyDesign(
        [],
        list(dict.fromkeys(methods)),
        require_whole("replicates", replicates, 2),
        require_whole("seed", seed, 0),
        _plain(_FIT_DEFAULTS | _table("fit", {} if fit is None else fit, keys)),
        {name: _plain(_table(f"model {name!r}", one, keys)) for name, one in models.items()},
        {name: fingerprint(function) for name, function in estimators.items()},
        parts=[fingerprint(part) for part in own],
        prob=require_number("prob", prob, 0, 1),
    )
    design.functions.update(estimators.items())
    for model in design.models or [""]:
        options = {k: v for k, v in design.options(model).items() if k in (*_SAMPLING, "prior")}
        if "m" in options and "gda-msm" not in design.methods:
            warn("The m in fit has no effect, since it belongs to gda-msm; leave it out.")
        with _within(f"model {model!r}" if model else "fit"):
            require_whole("draws", Settings.of(options).draws, 4)
    for index, scenario in enumerate(_scenarios(scenarios, grid, generate, own)):
        name = f" ({scenario['name']})" if "name" in scenario else ""
        with _within(f"scenario {index + 1}{name}"):
            design.scenarios.append(_checked(scenario, generate is None))
            if truth:
                design.truth.append({k: _true(k, value, scenario) for k, value in truth.items()})
            if generate is not None:
                _add_generator(design, own_functions.bound(generate, "generate", ["rng"], scenario))
            _try_out(design, design.scenarios[index], design.functions.get(index))
    return design


def _true(name: str, value: Any, scenario: Scenario) -> float:
    what = f"The truth of {name!r}"
    found = own_functions.bound(value, what, [], scenario)() if callable(value) else value
    return require_number(what, found, -np.inf)


def _add_generator(design: StudyDesign, generate: Function) -> None:
    """Its fingerprint takes in a replicate, which shows a change in a file that it reads."""

    def trial() -> str:
        one = own_functions.generated(generate, 0, 0)
        arrays = (
            one.y.lower,
            one.y.upper,
            predictors(split_censored(one.X)[0], len(one.y), False)[0],
        )
        return fingerprint([array.astype(np.float32) for array in arrays])

    code, first = fingerprint(generate), trial()
    if trial() != first:
        raise InputError(
            "generate gave two replicates from one seed, so the methods would not see the same "
            "data; draw only from the NumPy Generator that is its first argument."
        )
    design.functions[len(design.generate)] = generate
    design.generate.append(fingerprint(code, first))


def _try_out(design: StudyDesign, scenario: Scenario, generate: Function | None) -> None:
    """Meet any mistake before a folder is claimed, and before the long run."""
    each = replicates_of(scenario, generate, _TRIALS if design.estimators else 1, 0)
    if "half-limit" in design.methods and each[0].y.right.any():
        raise InputError("half-limit is for left-censored data; take it out of methods.")
    hidden = each[0].y.unknown_limit.any() or scenario.get("hide_limit")
    if hidden and set(design.methods) - {"exact"}:
        raise InputError("With hide_limit only the method 'exact' applies; set methods to it.")
    for model, method in itertools.product(design.models or [""], design.methods):
        with _within(f"model {model!r}") if model else contextlib.nullcontext():
            _check_fit(design, scenario, method, model, each[0])
    if generate is None and not design.estimators:
        return
    data = arranged(scenario, each[0], **design.of_data(scenario))
    names = data.without_curves().names
    if np.size(scenario.get("beta", names)) != len(names):
        raise InputError(f"beta needs one entry for each of {listed(names, 20)}.")
    check_times(scenario, data)
    known = estimable(data, design.true_settings(scenario))
    for name in design.estimators:
        function, offered = (
            design.functions[name],
            {"random": np.random.default_rng(0), "prob": design.prob},
        )
        found = [own_functions.estimated(name, function, one, known, **offered) for one in each]
        if all(isinstance(one, Unfitted) and one.reason.count(" raised ") for one in found):
            raise InputError(f"{found[0][0]} Mend it, or return None where it has no estimate.")


def check_times(scenario: Scenario, data: Observations) -> None:
    """Of a generator's replicate. On uneven times σ² is another variance than beside ρ."""
    if data.uneven and "rho" in scenario:
        raise InputError("The times are uneven; give tau in place of rho, or a grid with freq.")


def _check_fit(
    design: StudyDesign, scenario: Scenario, method: str, model: str, one: Replicate
) -> None:
    settings = design.settings(scenario, method, model)
    noisy = np.any(design.noise(scenario, model))
    if method == "gda-msm" and noisy:
        raise InputError("gda-msm has no noise; take it out, or set noise = false in fit.")
    if (settings.outliers or settings.slow) and not noisy:
        raise InputError("outliers and slow need noise; in fit set noise = true, or them to false.")
    drop = design.options(model).get("drop", ())
    data = arranged(scenario, one, drop, **design.of_data(scenario, model))
    parts = model_of(settings, data)
    for part in parts:
        part.check_company(data, settings)
    if method == MAXIMUM:
        check_maximisable(parts)
    if "power" in scenario and scenario.get("hide_limit"):
        raise InputError("A power cannot be fitted with hide_limit; take one out.")
    check_method(parts, settings.method)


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
    table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="scenario"))
    return table if design.prob == USUAL_PROB else table.assign(prob=design.prob)
