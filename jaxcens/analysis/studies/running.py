"""`study`: run the pieces that a folder lacks, on threads or on a Dask cluster."""

import contextlib
import functools
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxcens.analysis.studies.design import USUAL_PROB, StudyDesign, make_design
from jaxcens.analysis.studies.folder import StudyFolder
from jaxcens.analysis.studies.pieces import Piece, bundles, list_pieces, rows_of, run_pieces
from jaxcens.analysis.studies.tally import each_replicate, tally
from jaxcens.base.errors import InputError
from jaxcens.base.progress import Progress
from jaxcens.run.jobs import Task, Workers, beside, run_jobs

if TYPE_CHECKING:
    from distributed import Client


def study(
    scenarios: Mapping[str, Any] | Sequence[Mapping[str, Any]],
    *,
    grid: Mapping[str, Sequence[Any]] | None = None,
    methods: str | Sequence[str] = "exact",
    replicates: int = 100,
    seed: int = 0,
    fit: Mapping[str, Any] | None = None,
    models: Mapping[str, Mapping[str, Any]] | None = None,
    estimators: Mapping[str, Callable[..., Any]] | None = None,
    generate: Callable[..., Any] | None = None,
    truth: Mapping[str, float | Callable[..., float]] | None = None,
    prob: float = USUAL_PROB,
    out: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Simulate each scenario many times, fit it by each method, and tabulate how they did.

    Args:
        scenarios: One or several dicts of `simulate`'s arguments. Each may have a `name`, and
            `logged=True` if its response is a logarithm. `X` may name distributions, as in
            ["uniform(0, 3)", "normal(0, 1)", "trend"].
        grid: Lists of values; each scenario is run with every combination of them.
        methods: One or several of "exact", "gda-msm" and "maximum-likelihood"; or of the baselines
            "limit" and "half-limit", which put that number in as if it were measured.
        replicates: How many data sets to simulate for each scenario.
        seed: The same seed gives the same answer.
        fit: `fit`'s chains (2), draws (500), warmup, thin, m and dtype, and any option of the
            model, such as order, innovations or noise. By default the model is the scenario's own.
            `drop` names predictors to leave out, as in ["x2"].
        models: Several models to fit to the same replicates, each a name and its changes to `fit`,
            as in {"true": {}, "independent": {"order": 0}}. The table gains the column `model`.
        estimators: Your own, by name, to run beside `methods`. Each takes one replicate's y, a
            `Censored`, and X, a matrix without the intercept; and `time`, `group`, `prob` and a
            NumPy Generator `random`, if it names them. It returns None if it fails, or a dict such
            as {"beta[x1]": (estimate, lower, upper), "long_run": estimate}, with any names.
        generate: Your own function in place of `simulate`. It takes a NumPy Generator, and those
            of a scenario's keys that it names. It returns one replicate: y, or (y, X), or a dict
            of y, X, time and group. The parameters that the scenario states are the truth.
        truth: The true values of such names, or of the table's. Each is a number, or a function of
            those of a scenario's keys that it names.
        prob: The level of the intervals.
        out: A folder for the finished pieces, from which the same call resumes.
        client: A Dask client to run the pieces on.
        progress: Whether to show a bar.

    Returns:
        A row for each scenario, model, method and parameter: the mean, bias, sd and MSE of the
        estimate; the coverage and width of the interval, and how often it excludes 0
        (`detected`); each with its Monte Carlo error; and the shares of fits that did not converge,
        could not be made, or diverged. Where no truth has the parameter's meaning, the columns that
        need one are NaN.

    Examples:
        >>> import jaxcens as jc
        >>> scenario = {"n": 100, "beta": 2, "sigma2": 1, "rho": 0.5}
        >>> jc.study(scenario, replicates=4)["parameter"].tolist()
        ['beta[Intercept]', 'sigma2', 'rho[1]']
    """
    given = scenarios, grid, methods, replicates, seed, fit, models, estimators, generate, truth
    with beside(client):
        design = make_design(*given, prob)
    with tempfile.TemporaryDirectory() if out is None else contextlib.nullcontext(out) as path:
        folder = StudyFolder(path)
        folder.claim(design)
        pieces = _lacking(folder, design)
        together = bundles(design, pieces, Workers.of(client)) if pieces else []
        work = functools.partial(run_pieces, design)
        tasks = [Task(work, {piece.name: piece for piece in some}) for some in together]

        def cost(piece: Piece) -> int:
            return piece.size * rows_of(design, piece.scenario)

        with Progress("Study", sum(map(cost, pieces)), progress, parts=len(tasks)) as bar:
            run_jobs(tasks, folder, client, bar, cost, holding=False)
        return load_study(path)


def _lacking(folder: StudyFolder, design: StudyDesign) -> list[Piece]:
    finished = set(folder.names())
    return [piece for piece in list_pieces(design) if piece.name not in finished]


def load_study(path: str | os.PathLike[str], *, replicates: bool = False) -> pd.DataFrame:
    """The table of the finished study in a folder.

    Args:
        path: The folder that `study` was given as `out`.
        replicates: Give a row for each replicate, method and parameter, for paired comparisons.

    Returns:
        The table, as `study` gave it; or those rows, each with its `truth`, `estimate`, `lower` and
        `upper`, and whether it `converged`, `diverged` or `failed`.

    Examples:
        >>> import jaxcens as jc
        >>> scenario = {"n": 100, "beta": 2, "sigma2": 1, "rho": 0.5}
        >>> table = jc.study(scenario, replicates=4, out="results")
        >>> jc.load_study("results").equals(table)
        True
    """
    folder = StudyFolder(path)
    design = folder.design()
    if lacking := len(_lacking(folder, design)):
        raise InputError(f"The study in {path} lacks {lacking} of its pieces; run it again.")
    return (each_replicate if replicates else tally)(design, lambda piece: folder.read(piece.name))
