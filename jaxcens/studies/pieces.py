"""A piece of a study: some replicates of one scenario by one method, reduced to sums."""

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxcens.base.settings import Settings
from jaxcens.data.arrange import arrange
from jaxcens.data.censored import Censored
from jaxcens.data.spacing import UNEVEN
from jaxcens.fitting.many_series import checked, fit_checked
from jaxcens.results import convergence
from jaxcens.results.fitted import Fitted
from jaxcens.studies.design import BASELINES, Design, Scenario, simulate_scenario

# Which replicates share a piece decides their seeds, so these belong to the folder's format.
_PIECE_REPLICATES, _PIECE_ROWS = 100, 2**18
_MOST_RHAT, _LEAST_ESS = 1.05, 100

Sums = dict[str, Any]


class Piece(NamedTuple):
    scenario: int
    method: str
    first: int
    size: int

    @property
    def name(self) -> str:
        return f"{self.scenario + 1}_{self.method}_{self.first}"


def list_pieces(design: Design) -> list[Piece]:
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
    return Censored(values, values)


def task(design: Design, piece: Piece) -> Callable[[], Sums]:
    """All that a worker needs. Every method of a scenario gets the same data."""
    scenario = design.scenarios[piece.scenario]
    sequence = np.random.SeedSequence(design.seed, spawn_key=(piece.scenario, piece.first))
    data_seed, fit_seed = sequence.generate_state(2).tolist()
    settings = design.settings(scenario, piece.method).changed(seed=fit_seed)
    return functools.partial(_run_piece, scenario, settings, piece, data_seed)


def _run_piece(scenario: Scenario, settings: Settings, piece: Piece, seed: int) -> Sums:
    simulation = simulate_scenario(scenario, piece.size, seed)
    y, X = simulation.y, simulation.X
    if piece.method in BASELINES:
        y = _substituted(y, piece.method, scenario.get("logged", False))
    options = {key: scenario[key] for key in ("intercept", "time", "group") if key in scenario}
    builders = {
        index: functools.partial(arrange, y[index], X[index] if np.ndim(X) == 3 else X, **options)
        for index in range(piece.size)
    }
    freq = UNEVEN if "tau" in scenario else scenario.get("freq")
    batch = fit_checked(checked(builders, freq, settings), settings, workers=1)
    fitted, problem = batch.fitted, next(iter(batch.reasons.values()), None)
    sums = _reduce(scenario, fitted, simulation.limit[:, 0])
    return {"fitted": len(fitted), "problem": problem, **sums}


def _reduce(scenario: Scenario, fits: dict[int, Fitted], limits: np.ndarray) -> Sums:
    parameters: dict[str, Counter[str]] = defaultdict(Counter)
    unconverged = 0
    for index, fit in fits.items():
        names, draws = fit.scalars()
        known = scenario | {"limit": limits[index]}
        # Only the groups' effects have no stated truth, and they come last.
        truth = np.hstack([known[name] for name in fit.parameters() if name in known])
        draws = draws[: len(truth)]
        health = convergence.diagnose(draws)
        healthy = (health["r_hat"] <= _MOST_RHAT) & (health["ess_bulk"] >= _LEAST_ESS)
        unconverged += not healthy.all()
        error, (low, high) = draws.mean((1, 2)) - truth, np.quantile(draws, [0.025, 0.975], (1, 2))
        terms = (
            {f"error{power}": error**power for power in range(5)}
            | {"truth": truth, "width1": high - low, "width2": (high - low) ** 2}
            | {"covered": (low <= truth) & (truth <= high), "detected": (low > 0) | (high < 0)}
        )
        for place, name in enumerate(names[: len(truth)]):
            parameters[name].update({key: float(values[place]) for key, values in terms.items()})
    return {"unconverged": unconverged, "parameters": dict(parameters)}
