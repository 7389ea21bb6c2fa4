"""A piece of a study: some replicates of one scenario by one method, reduced to sums."""

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxcens.base.settings import Settings
from jaxcens.data.arrange import arrange
from jaxcens.data.censored import Censored
from jaxcens.data.spacing import UNEVEN
from jaxcens.engine import machine
from jaxcens.fitting.many_series import Checked, checked, fit_checked
from jaxcens.model.parameters import parameter_of
from jaxcens.results import convergence
from jaxcens.results.fitted import Batch, Fitted
from jaxcens.studies.design import BASELINES, Design, Scenario, simulate_scenario
from jaxcens.studies.simulation import USUAL_NOISE_NU

# Which replicates share a piece decides their seeds, so these belong to the folder's format.
_PIECE_REPLICATES, _PIECE_ROWS = 100, 2**18
_ARRANGING = ("intercept", "time", "group", "repeats", "noise")
_SHAPE = (*_ARRANGING, "n", "freq", "missing", "hide_limit")
_WORKING_ARRAYS = 64  # as long as the series, for each chain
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
    return Censored(values, values, transform=y.transform)


def bundles(design: Design, pieces: list[Piece]) -> list[list[Piece]]:
    """Pieces of one shape and model, as many together as fill a card. A core takes one."""
    alike: dict[str, list[Piece]] = defaultdict(list)
    for piece in pieces:
        scenario = design.scenarios[piece.scenario]
        shape = (
            [scenario.get(key) for key in _SHAPE],
            np.size(scenario["beta"]),
            design.noise(scenario),
            "power" in scenario,
        )
        alike[repr((shape, design.settings(scenario, piece.method), piece.method))].append(piece)
    found = []
    for some in alike.values():
        chains, rows = design.fit["chains"], design.scenarios[some[0].scenario]["n"]
        each = some[0].size * chains * 8 * (_WORKING_ARRAYS * rows + 16 * design.fit["draws"])
        most = min(machine.batch_size(1, each), math.ceil(len(pieces) / machine.worker_count()))
        found += [some[first : first + most] for first in range(0, len(some), most)]
    return found


def _seeds(design: Design, piece: Piece) -> list[int]:
    """The data's and the chains'. Every method of a scenario gets the same data."""
    sequence = np.random.SeedSequence(design.seed, spawn_key=(piece.scenario, piece.first))
    return sequence.generate_state(2).tolist()


def task(design: Design, pieces: list[Piece]) -> Callable[[], list[Sums]]:
    """All that a worker needs to run a bundle."""
    scenarios = [one | {"noise": design.noise(one)} for one in design.scenarios]
    parts = [(scenarios[piece.scenario], piece, _seeds(design, piece)[0]) for piece in pieces]
    settings = design.settings(parts[0][0], pieces[0].method)
    return functools.partial(_run, parts, settings.changed(seed=_seeds(design, pieces[0])[1]))


def _simulated(
    scenario: Scenario, piece: Piece, seed: int, settings: Settings
) -> tuple[Checked, np.ndarray]:
    simulation = simulate_scenario(scenario, piece.size, seed)
    y, X = simulation.y, simulation.X
    if piece.method in BASELINES:
        y = _substituted(y, piece.method, scenario.get("logged", "power" in scenario))
    options = {key: scenario[key] for key in _ARRANGING if key in scenario}
    builders = {
        (piece, i): functools.partial(arrange, y[i], X[i] if np.ndim(X) == 3 else X, **options)
        for i in range(piece.size)
    }
    freq = UNEVEN if "tau" in scenario else scenario.get("freq")
    return checked(builders, freq, settings), simulation.limit[:, 0]


def _run(parts: list[tuple[Scenario, Piece, int]], settings: Settings) -> list[Sums]:
    each = [_simulated(*part, settings) for part in parts]
    datasets = {label: data for some, _ in each for label, data in some.items()}
    fits, found = fit_checked(datasets, settings, workers=1).series, []
    for (scenario, piece, _), (_, limits) in zip(parts, each, strict=True):
        own = Batch({index: fits[piece, index] for index in range(piece.size)})
        counts = {"fitted": len(own.fitted), "problem": next(iter(own.reasons.values()), None)}
        found.append(counts | _reduce(scenario, own.fitted, limits))
    return found


def _reduce(scenario: Scenario, fits: dict[int, Fitted], limits: np.ndarray) -> Sums:
    parameters: dict[str, Counter[str]] = defaultdict(Counter)
    unconverged = 0
    for index, fit in fits.items():
        names, draws = fit.scalars()
        noise = np.sqrt(np.mean(np.square(scenario.get("noise_sd", 0))))
        usual = {"noise_nu": USUAL_NOISE_NU} if scenario.get("outliers") else {}
        known = usual | scenario | {"limit": limits[index], "noise_sd": noise}
        truth = np.hstack([known[name] for name in fit.parameters() if name in known])
        stated = [parameter_of(name).name in known for name in names]
        names, draws = list(itertools.compress(names, stated)), draws[stated]
        health = convergence.diagnose(draws)
        healthy = (health["r_hat"] <= _MOST_RHAT) & (health["ess_bulk"] >= _LEAST_ESS)
        unconverged += not healthy.all()
        error, (low, high) = draws.mean((1, 2)) - truth, np.quantile(draws, [0.025, 0.975], (1, 2))
        terms = (
            {f"error{power}": error**power for power in range(5)}
            | {"truth": truth, "width1": high - low, "width2": (high - low) ** 2}
            | {"covered": (low <= truth) & (truth <= high), "detected": (low > 0) | (high < 0)}
        )
        for place, name in enumerate(names):
            parameters[name].update({key: float(values[place]) for key, values in terms.items()})
    return {"unconverged": unconverged, "parameters": dict(parameters)}
