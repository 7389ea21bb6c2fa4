"""A piece of a study: some replicates of one scenario by one method, as rows and sums."""

import functools
import hashlib
import math
from collections import Counter, defaultdict
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.special
from jaxtyping import Float

from jaxcens.analysis.fitting.many_series import Checked, checked, fit_checked, usable_of
from jaxcens.analysis.likelihood.maximum import maximise_each
from jaxcens.analysis.results import convergence
from jaxcens.analysis.results.fitted import Fitted
from jaxcens.analysis.studies import own_functions, truth
from jaxcens.analysis.studies.design import (
    ARRANGING,
    BASELINES,
    MAXIMUM,
    StudyDesign,
    arranged,
    check_times,
    replicates_of,
)
from jaxcens.analysis.studies.own_functions import OWN_PREDICTORS, Estimates, Replicate
from jaxcens.base.errors import InputError, Unfitted
from jaxcens.base.settings import METHODS, Settings
from jaxcens.core.parts import EVERY_PART, model_of
from jaxcens.core.parts.part import Model
from jaxcens.io.data.censored import Censored
from jaxcens.io.data.observations import Observations
from jaxcens.run import batches, machine
from jaxcens.run.jobs import Workers

if TYPE_CHECKING:
    from jaxcens.analysis.likelihood.estimation import Maximum

# Which replicates share a piece decides their seeds, so these belong to the folder's format.
_PIECE_REPLICATES, _PIECE_ROWS = 100, 2**18
_SHAPE = (*ARRANGING, *OWN_PREDICTORS, "n", "freq", "missing", "hide_limit")
_USUAL_ROWS = 100  # for a generator whose scenario has no n
_WORKING_ARRAYS = 64  # as long as the series, for each chain
_MOST_RHAT, _LEAST_ESS = 1.05, 100

Sums = dict[str, Any]


class Outcome(NamedTuple):
    """One replicate's, for one quantity."""

    truth: float = np.nan
    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    converged: bool = False
    diverged: bool = False


class Piece(NamedTuple):
    scenario: int
    method: str
    model: str
    first: int
    size: int

    @property
    def name(self) -> str:
        label = self.method
        if self.model or label not in (*METHODS, MAXIMUM, *BASELINES):  # may be no file's name
            label = hashlib.sha256(ascii((label, self.model)).encode()).hexdigest()[:12]
        return f"{self.scenario + 1}_{label}_{self.first}"


def rows_of(design: StudyDesign, scenario: int) -> int:
    return design.scenarios[scenario].get("n", _USUAL_ROWS)


def list_pieces(design: StudyDesign) -> list[Piece]:
    pieces = []
    fits = [(method, model) for model in design.models or [""] for method in design.methods]
    for index in range(len(design.scenarios)):
        most = min(_PIECE_REPLICATES, max(1, _PIECE_ROWS // rows_of(design, index)))
        size = math.ceil(design.replicates / math.ceil(design.replicates / most))
        pieces += [
            Piece(index, method, model, first, min(size, design.replicates - first))
            for method, model in [*fits, *((name, "") for name in design.estimators)]
            for first in range(0, design.replicates, size)
        ]
    return pieces


def _substituted(y: Censored, method: str, logged: bool) -> Censored:
    values = y.recorded
    if method == "half-limit":
        values = np.where(y.left, values - np.log(2) if logged else values / 2, values)
    return Censored(values, values, transform=y.transform)


def bundles(design: StudyDesign, pieces: list[Piece], workers: Workers) -> list[list[Piece]]:
    """Pieces of one shape and model, as many together as fill a GPU. A core takes one."""

    def need(piece: Piece) -> batches.Need:
        scenario, rows = design.scenarios[piece.scenario], rows_of(design, piece.scenario)
        if piece.method in design.estimators:
            return batches.Need(piece.name, rows, 0, 1)
        settings = design.settings(scenario, piece.method, piece.model)
        stated = piece.scenario if design.generate else [scenario.get(key) for key in _SHAPE]
        shape = stated, np.size(scenario.get("beta", ())), "power" in scenario
        model = design.of_data(scenario, piece.model), design.options(piece.model), settings
        chains = piece.size * settings.chains
        on_card = machine.batch_size(1, 8 * chains * _WORKING_ARRAYS * rows, workers.card)
        on_host = machine.held_on_host(8 * 16 * chains * (settings.draws + rows), workers.on_host)
        kind = repr((shape, model, piece.method))
        return batches.Need(kind, rows, 0, min(on_card, on_host, share))

    share = math.ceil(len(pieces) / workers.total)
    return [[pieces[i] for i in some] for some, *_ in batches.plan(list(map(need, pieces)))]


def _seeds(design: StudyDesign, piece: Piece) -> list[int]:
    """The data's and the chains'. Every method of a scenario gets the same data."""
    sequence = np.random.SeedSequence(design.seed, spawn_key=(piece.scenario, piece.first))
    return sequence.generate_state(2).tolist()


def _replicates(design: StudyDesign, piece: Piece) -> list[Replicate]:
    scenario, generate = design.scenarios[piece.scenario], design.functions.get(piece.scenario)
    return replicates_of(scenario, generate, piece.size, _seeds(design, piece)[0])


def _datasets(
    design: StudyDesign, piece: Piece, replicates: list[Replicate], settings: Settings
) -> Checked:
    scenario = design.scenarios[piece.scenario]
    if piece.method in BASELINES:
        logged = scenario.get("logged", "power" in scenario)
        replicates = [r._replace(y=_substituted(r.y, piece.method, logged)) for r in replicates]
    options = design.of_data(scenario, piece.model)
    drop = design.options(piece.model).get("drop", ())
    build = functools.partial(arranged, scenario, drop=drop, **options)
    builders = {(piece, i): functools.partial(build, one) for i, one in enumerate(replicates)}
    found = checked(builders, None, settings)
    usable = usable_of(found).values()
    pooled = settings.pooled or any("slopes" in data.sides for data in usable)
    kinds = {(data.uneven, data.names, pooled and data.group_names) for data in usable}
    if len(kinds) > 1:
        raise InputError(
            "The replicates differ in their predictors, pooled groups or kind of time; give them "
            "all the same, or state freq in the scenario, such as 'uneven'."
        )
    for data in usable:
        check_times(scenario, data)
    return found


def has_diverged(sigma2: Float[np.ndarray, "chain draw"]) -> bool:
    """Whether a few draws pull σ²'s mean above 90% of them. R-hat, which uses ranks, is blind."""
    return bool(sigma2.size >= 100 and sigma2.mean() > np.quantile(sigma2, 0.9))


def _of_posterior(fit: Fitted, prob: float) -> Estimates:
    names, draws = fit.scalars()
    health = convergence.diagnose(draws)
    healthy = (health["r_hat"] <= _MOST_RHAT) & (health["ess_bulk"] >= _LEAST_ESS)
    lower, upper = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], (1, 2))
    # The exact sampler keeps to a proper posterior, so a long tail there is the answer itself.
    diverged = fit.settings.method != "exact" and has_diverged(np.asarray(fit.draws.sigma2))
    return Estimates(names, draws.mean((1, 2)), lower, upper, healthy, diverged)


def _of_maximum(found: "Maximum", prob: float) -> Estimates:
    """Wald's interval. With no standard error it is a point, and so misses the truth."""
    half = scipy.special.ndtri((1 + prob) / 2) * np.nan_to_num(found.standard_errors)
    point = found.estimates
    return Estimates(found.names, point, point - half, point + half, half > 0)


def _estimated(datasets: Checked, method: str, settings: Settings, prob: float) -> dict[Any, Any]:
    """Each replicate's `Estimates`, or `Unfitted`."""
    if method == MAXIMUM:
        usable = usable_of(datasets)
        maxima = maximise_each(list(usable.values()), settings, workers=1)
        return datasets | {k: _of_maximum(one, prob) for k, one in zip(usable, maxima, strict=True)}
    fits = fit_checked(datasets, settings, workers=1)
    return {**fits.series} | {label: _of_posterior(fit, prob) for label, fit in fits.fitted.items()}


def _run_estimator(design: StudyDesign, piece: Piece) -> Sums:
    scenario, each = design.scenarios[piece.scenario], _replicates(design, piece)
    data = arranged(scenario, each[0], **design.of_data(scenario))
    known, found = truth.estimable(data, design.true_settings(scenario)), []
    for index, one in enumerate(each):
        machine.check_stop()
        random = np.random.default_rng([_seeds(design, piece)[1], index])
        given = piece.method, design.functions[piece.method], one, known
        found.append(own_functions.estimated(*given, random=random, prob=design.prob))
    return _reduce(design, piece, each, found, data)


def run_pieces(design: StudyDesign, pieces: list[Piece]) -> list[Sums]:
    first = pieces[0]
    if first.method in design.estimators:
        return [_run_estimator(design, piece) for piece in pieces]
    settings = design.settings(design.scenarios[first.scenario], first.method, first.model)
    settings = settings.changed(seed=_seeds(design, first)[1])
    replicates = {piece: _replicates(design, piece) for piece in pieces}
    datasets: Checked = {}
    for piece, each in replicates.items():
        datasets |= _datasets(design, piece, each, settings)
    found = _estimated(datasets, first.method, settings, design.prob)
    data: Any = None  # one replicate's, with any predictors that the model drops
    for piece, index in list(usable_of(datasets))[:1]:
        scenario = design.scenarios[piece.scenario]
        data = arranged(scenario, replicates[piece][index], **design.of_data(scenario, piece.model))
    return [
        _reduce(design, piece, each, [found[piece, i] for i in range(piece.size)], data)
        for piece, each in replicates.items()
    ]


def _reduce(
    design: StudyDesign,
    piece: Piece,
    replicates: list[Replicate],
    found: list[Estimates | Unfitted],
    data: Observations,
) -> Sums:
    """Each replicate's rows, and the sums over the fits that did not diverge."""
    values = {} if design.generate else {"noise_sd": 0, "rho": (), "theta": ()}
    values |= truth.stated_values(design.scenarios[piece.scenario])
    stated = design.truth[piece.scenario] if design.truth else {}
    parameters = Model((*EVERY_PART, *design.own_parts())).parameters
    if data is not None:  # whose entries may have other labels in the true model
        model = model_of(design.true_settings(design.scenarios[piece.scenario]), data)
        parameters |= {name: p for name, p in model.parameters.items() if p.switch}

    def judged(one: Replicate, fit: Estimates) -> dict[str, Outcome]:
        """A group's own effect, which is drawn anew in each replicate, has no truth and no row."""
        rows, own = {}, values if design.generate else values | {"limit": one.limit}
        for name, point, low, high, converged in zip(*fit[:-1], strict=True):
            parameter = parameters.get(name.partition("[")[0])
            true = truth.true_value(parameter, name, own, data) if parameter else np.nan
            true = stated.get(name, true)
            if not parameter or parameter.shared or not np.isnan(true):
                rows[name] = Outcome(float(true), point, low, high, bool(converged), fit.diverged)
        return rows

    each = [
        judged(one, fit) if isinstance(fit, Estimates) else {}
        for one, fit in zip(replicates, found, strict=True)
    ]
    kept = [rows for rows in each if rows and not any(row.diverged for row in rows.values())]
    return _sums(kept) | {
        "problem": next((one.reason for one in found if isinstance(one, Unfitted)), None),
        "diverged": sum(map(bool, each)) - len(kept),
        "replicates": each,
    }


def _sums(fits: list[dict[str, Outcome]]) -> Sums:
    """A quantity that has no truth is summed about 0."""
    parameters: dict[str, Counter[str]] = defaultdict(Counter)
    for rows in fits:
        for name, (true, point, low, high, *_) in rows.items():
            unbounded = np.nan if np.isnan(low) or np.isnan(high) else 0  # given no interval
            error, width = np.float64(point - np.nan_to_num(true)), np.float64(high - low)
            terms: dict[str, Any] = {f"error{power}": error**power for power in range(5)}
            terms |= {"truth": true, "width1": width, "width2": width**2}
            terms["covered"] = (low <= true <= high) + unbounded
            terms["detected"] = ((low > 0 or high < 0) and low < high) + unbounded
            parameters[name].update({key: float(value) for key, value in terms.items()})
    unconverged = sum(not all(row.converged for row in rows.values()) for rows in fits)
    return {"fitted": len(fits), "unconverged": unconverged, "parameters": dict(parameters)}
