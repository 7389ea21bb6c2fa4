"""A piece of a study: some replicates of one scenario by one method, reduced to sums."""

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from jaxcens.analysis.fitting.many_series import Checked, checked, fit_checked, usable_of
from jaxcens.analysis.likelihood.maximum import maximise_each
from jaxcens.analysis.results import convergence
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.analysis.studies.design import (
    BASELINES,
    MAXIMUM,
    Scenario,
    StudyDesign,
    simulate_scenario,
)
from jaxcens.analysis.studies.simulation import USUAL_NOISE_NU
from jaxcens.base.errors import Unfitted
from jaxcens.base.settings import Settings, as_saved
from jaxcens.core.model.parameters import parameter_of
from jaxcens.io.data.arrange import arrange
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.spacing import UNEVEN
from jaxcens.run import batches, machine

if TYPE_CHECKING:
    from jaxcens.analysis.likelihood.estimation import Maximum

# Which replicates share a piece decides their seeds, so these belong to the folder's format.
_PIECE_REPLICATES, _PIECE_ROWS = 100, 2**18
_ARRANGING = ("intercept", "time", "group", "repeats", "noise")
_SHAPE = (*_ARRANGING, "n", "freq", "missing", "hide_limit")
_WORKING_ARRAYS = 64  # as long as the series, for each chain
_MOST_RHAT, _LEAST_ESS = 1.05, 100
_Z = 1.959964

Sums = dict[str, Any]


class Piece(NamedTuple):
    scenario: int
    method: str
    first: int
    size: int

    @property
    def name(self) -> str:
        return f"{self.scenario + 1}_{self.method}_{self.first}"


def list_pieces(design: StudyDesign) -> list[Piece]:
    pieces = []
    for index, scenario in enumerate(design.scenarios):
        most = min(_PIECE_REPLICATES, max(1, _PIECE_ROWS // scenario["n"]))
        size = math.ceil(design.replicates / math.ceil(design.replicates / most))
        pieces += [
            Piece(index, method, first, min(size, design.replicates - first))
            for method in design.methods
            for first in range(0, design.replicates, size)
        ]
    return pieces


def _substituted(y: Censored, method: str, logged: bool) -> Censored:
    values = y.recorded
    if method == "half-limit":
        values = np.where(y.left, values - np.log(2) if logged else values / 2, values)
    return Censored(values, values, transform=y.transform)


def bundles(design: StudyDesign, pieces: list[Piece]) -> list[list[Piece]]:
    """Pieces of one shape and model, as many together as fill a GPU. A core takes one."""

    def need(piece: Piece) -> batches.Need:
        scenario = design.scenarios[piece.scenario]
        stated = [scenario.get(key) for key in _SHAPE]
        shape = stated, np.size(scenario["beta"]), "power" in scenario
        model = design.noise(scenario), as_saved(design.settings(scenario, piece.method))
        chain = 8 * (_WORKING_ARRAYS * scenario["n"] + 16 * design.fit["draws"])
        most = min(machine.batch_size(1, piece.size * design.fit["chains"] * chain), share)
        return batches.Need(repr((shape, model, piece.method)), scenario["n"], 0, most)

    share = math.ceil(len(pieces) / machine.worker_count())
    return [[pieces[i] for i in some] for some, *_ in batches.plan(list(map(need, pieces)))]


def _seeds(design: StudyDesign, piece: Piece) -> list[int]:
    """The data's and the chains'. Every method of a scenario gets the same data."""
    sequence = np.random.SeedSequence(design.seed, spawn_key=(piece.scenario, piece.first))
    return sequence.generate_state(2).tolist()


def task(design: StudyDesign, pieces: list[Piece]) -> Callable[[], list[Sums]]:
    """All that a worker needs to run a bundle."""
    scenarios = [one | {"noise": design.noise(one)} for one in design.scenarios]
    parts = [(scenarios[piece.scenario], piece, _seeds(design, piece)[0]) for piece in pieces]
    settings = design.settings(parts[0][0], pieces[0].method)
    return functools.partial(_run, parts, settings.changed(seed=_seeds(design, pieces[0])[1]))


def _simulated(
    scenario: Scenario, piece: Piece, seed: int, settings: Settings
) -> tuple[Checked, np.ndarray]:
    simulation = simulate_scenario(scenario, piece.size, seed)
    y, X = simulation.y, cast("Any", simulation.X)
    if piece.method in BASELINES:
        y = _substituted(y, piece.method, scenario.get("logged", "power" in scenario))
    options = {key: scenario[key] for key in _ARRANGING if key in scenario}
    builders = {
        (piece, i): functools.partial(arrange, y[i], X[i] if np.ndim(X) == 3 else X, **options)
        for i in range(piece.size)
    }
    freq = UNEVEN if "tau" in scenario else scenario.get("freq")
    return checked(builders, freq, settings), simulation.limit[:, 0]


class _Estimates(NamedTuple):
    """One replicate's, by either kind of method."""

    names: list[str]
    point: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    converged: np.ndarray

    @classmethod
    def of_posterior(cls, fit: Fitted) -> "_Estimates":
        names, draws = fit.scalars()
        health = convergence.diagnose(draws)
        healthy = (health["r_hat"] <= _MOST_RHAT) & (health["ess_bulk"] >= _LEAST_ESS)
        lower, upper = np.quantile(draws, [0.025, 0.975], (1, 2))
        return cls(names, draws.mean((1, 2)), lower, upper, healthy)

    @classmethod
    def of_maximum(cls, found: "Maximum") -> "_Estimates":
        """Wald's interval. With no standard error it is a point, and so misses the truth."""
        half, point = _Z * np.nan_to_num(found.standard_errors), found.estimates
        return cls(found.names, point, point - half, point + half, half > 0)


def _estimated(datasets: Checked, method: str, settings: Settings) -> dict[Any, Any]:
    """Each replicate's `_Estimates`, or `Unfitted`."""
    if method == MAXIMUM:
        usable = usable_of(datasets)
        maxima = maximise_each(list(usable.values()), settings, workers=1)
        return datasets | dict(zip(usable, map(_Estimates.of_maximum, maxima), strict=True))
    fits = fit_checked(datasets, settings, workers=1)
    return {**fits.series} | {k: _Estimates.of_posterior(fit) for k, fit in fits.fitted.items()}


def _run(parts: list[tuple[Scenario, Piece, int]], settings: Settings) -> list[Sums]:
    each = [_simulated(*part, settings) for part in parts]
    datasets = {label: data for some, _ in each for label, data in some.items()}
    estimated, found = _estimated(datasets, parts[0][1].method, settings), []
    for (scenario, piece, _), (_, limits) in zip(parts, each, strict=True):
        own = [estimated[piece, index] for index in range(piece.size)]
        fitted = {index: one for index, one in enumerate(own) if isinstance(one, _Estimates)}
        problem = next((one.reason for one in own if isinstance(one, Unfitted)), None)
        counts = {"fitted": len(fitted), "problem": problem}
        found.append(counts | _reduce(scenario, fitted, limits))
    return found


def _reduce(scenario: Scenario, fits: dict[int, _Estimates], limits: np.ndarray) -> Sums:
    parameters: dict[str, Counter[str]] = defaultdict(Counter)
    unconverged = 0
    for index, fit in fits.items():
        noise = np.sqrt(np.mean(np.square(scenario.get("noise_sd", 0))))
        usual = {"noise_nu": USUAL_NOISE_NU} if scenario.get("outliers") else {}
        known = usual | scenario | {"limit": limits[index], "noise_sd": noise}
        kinds = [parameter_of(name).name for name in fit.names]
        truth = np.hstack([known[kind] for kind in dict.fromkeys(kinds) if kind in known])
        stated = [kind in known for kind in kinds]
        point, low, high, converged = (part[stated] for part in fit[1:])
        unconverged += not converged.all()
        terms = (
            {f"error{power}": (point - truth) ** power for power in range(5)}
            | {"truth": truth, "width1": high - low, "width2": (high - low) ** 2}
            | {"covered": (low <= truth) & (truth <= high)}
            | {"detected": ((low > 0) | (high < 0)) & (low < high)}
        )
        for place, name in enumerate(itertools.compress(fit.names, stated)):
            parameters[name].update({key: float(values[place]) for key, values in terms.items()})
    return {"unconverged": unconverged, "parameters": dict(parameters)}
