"""What a GPU does differently. With a card these run on it; without, the CPU takes its branches."""

import contextlib
import dataclasses
import functools
import re
from unittest import mock

import jax
import numpy as np
import pytest

import jaxcens as jc
from bench import trend
from jaxcens.base.settings import Settings
from jaxcens.core.sampler import driver
from jaxcens.core.tunings.compiling import Program
from jaxcens.io.data.arrange import arrange
from jaxcens.monitoring import fitter
from jaxcens.run import jobs, machine, runner
from jaxcens.run.preparation import prepare

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxcens.ConvergenceWarning")]
H100 = 80 * 10**9


@contextlib.contextmanager
def on_gpu():
    with contextlib.ExitStack() as stack:
        if machine.on_cpu():
            stack.enter_context(mock.patch.object(machine, "on_cpu", lambda: False))
            stack.enter_context(mock.patch.object(machine, "card_memory", lambda: H100))
        yield


def on_cpu():
    return jax.default_device(jax.devices("cpu")[0])


@pytest.fixture
def programs(monkeypatch):
    """The samplers that are compiled or loaded from here on."""
    fresh = Program(driver.advance.function, static=1)
    monkeypatch.setattr(driver, "advance", fresh)
    return fresh._ready


def simulated(rows=100, seed=0, **parameters):
    return jc.simulate(rows, beta=1, sigma2=1, replicates=None, seed=seed, **parameters).y


@pytest.mark.parametrize("options", [{}, {"noise": True}])
def test_data_of_one_shape_share_one_program(options, programs):
    with on_gpu():
        for seed, (rho, censoring) in enumerate([(0, 0), (0.5, 0.05), (0.2, 0.3), (0.98, 0.8)]):
            jc.fit(simulated(seed=seed, rho=rho, censoring=censoring), draws=8, warmup=2, **options)
    assert len(programs) == 1


def test_a_study_has_one_program_however_many_its_pieces(programs):
    grid = {"rho": [0.1, 0.9], "censoring": [0.05, 0.7]}
    with on_gpu(), mock.patch.object(machine, "held_on_host", lambda *_: 1):
        jc.study({"n": 50, "beta": 1, "sigma2": 1}, grid=grid, replicates=4, fit={"draws": 8})
    assert len(programs) == 1


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        ({"rho": 0.95}, {}),
        ({"rho": 0.5, "theta": 0.4, "missing": 0.1}, {"ma": 1}),
        ({"rho": 0.6, "noise_sd": 1, "slow_sd": 1, "slow_tau": 30}, {"noise": True, "slow": True}),
    ],
)
def test_its_posterior_and_mixing_are_the_cpus(truth, options):
    fit = functools.partial(jc.fit, simulated(120, censoring=0.3, **truth), store=(), **options)
    with on_gpu():
        ours = jc.summary(fit(dtype="float32"))
    with on_cpu():
        usual = jc.summary(fit(seed=1))
    width = (usual["hdi_97.5%"] - usual["hdi_2.5%"]) / 3.92
    error = 1.25 * width * np.sqrt(1 / ours["ess_bulk"] + 1 / usual["ess_bulk"])  # of the medians
    assert (np.abs(ours["median"] - usual["median"]) < 4 * error).all()
    assert (np.abs(ours["median"] + width / 2 - usual["median"]) > 4 * error).any()
    assert ours["ess_bulk"].min() > usual["ess_bulk"].min() / 2


def test_a_table_frees_its_lanes_and_a_vast_one_fits_the_host(monkeypatch, tmp_path, programs):
    runs, planned, advance, tasks = [], [], runner.Run.advance, fitter._tasks

    def watched(run, chains, draws, progress):
        runs.append((run, draws))
        advance(run, chains, draws, progress)

    monkeypatch.setattr(runner.Run, "advance", watched)
    monkeypatch.setattr(runner, "_FULL_CARD", 16 * 64)
    monkeypatch.setattr(fitter, "_tasks", lambda *given: planned.append(given) or tasks(*given))
    table, options = trend.network(16, 60), trend.TABLE | {"slow": False, "outliers": False}
    with on_gpu():
        ours = jc.trend_table(table, **options, dtype="float32", out=tmp_path)
    (run, _), (each, _, workers) = runs[0], planned[0]
    batches = np.unique([draws for _, draws in runs], return_counts=True)[1]  # in each round
    assert (batches[0], batches[-1], len(programs)) == (4, 1, 1)
    with on_cpu():
        usual = jc.trend_table(table, **options)
    ends = ["lower", "upper"]
    assert (np.abs(ours[ends] - usual[ends]).max(axis=1) < 0.1 * np.ptp(usual[ends], axis=1)).all()

    a_series = sum(leaf.nbytes for leaf in jax.tree.leaves(run.output)) / len(run.numbers)
    many = {str(i): job for i, job in enumerate(list(each.values()) * 625)}
    for cards in (1, 8):
        sizes = [len(task.jobs) for task in tasks(many, (), workers._replace(on_host=cards))]
        assert sum(sizes) == 10_000 and 2**29 < cards * max(sizes) * a_series < 1.5 * 2**30


def test_a_workers_card_sizes_the_tasks_and_the_client_keeps_to_its_cpu(monkeypatch):
    distributed = pytest.importorskip("distributed")
    asked, sizes, run_jobs = [], [], jobs.run_jobs

    def card_memory():
        """Only a worker has one."""
        with contextlib.suppress(ValueError):
            return H100 * bool(distributed.get_worker())
        asked.append(jax.config.values["jax_default_device"])
        return 0

    def counted(tasks, *given, **named):
        sizes.extend(len(task.jobs) for task in tasks)
        return run_jobs(tasks, *given, **named)

    monkeypatch.setattr(machine, "card_memory", card_memory)
    monkeypatch.setattr("jaxcens.analysis.studies.running.run_jobs", counted)
    scenario, grid = {"n": 30, "beta": 1, "sigma2": 1}, {"rho": [0.1, 0.3, 0.5]}
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        jc.study(scenario, grid=grid, replicates=4, fit={"draws": 8}, client=client)
        with jobs.beside(client):
            assert jax.config.values["jax_default_device"].platform == "cpu"
    assert sizes == [3] and all(device.platform == "cpu" for device in asked)


def coarse_products(function, *arguments):
    """Those of the program, as lowered for a card, that may round to TF32."""
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", text)
    return [line for line in products if "f32" in line and line.count("HIGHEST") < 2]


W, X = np.split(np.random.default_rng(0).normal(size=(60, 15)), [1], 1)
Y = jc.censor(np.exp(W[:, 0]), limit=0.5)


def test_no_product_of_a_kernel_falls_to_tf32():
    kernel, key = jc.gibbs(Y.log(), X), jax.random.key(0)

    def everything(X):
        state = kernel.step(key, kernel.init(key, X=X), X=X)[0]
        return state.beta, kernel.log_density(state, X=X)

    assert coarse_products(lambda x: x @ x.T, X) and not coarse_products(everything, X)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ({"y": Y.log(), "X": X[:, :5]}, {"order": 2}),
        ({"y": Y.boxcox(), "X": X, "noise": True, "group": np.arange(60) % 3}, {"pooled": True}),
        ({"y": Y.log(), "X": X}, {"lagged": 2}),
    ],
)
def test_no_product_of_a_sampler_falls_to_tf32(data, options, x64):
    settings, rows = Settings(dtype="float32", chains=16, **options), arrange(**data)
    if rows.noisy:
        rows = dataclasses.replace(rows, smooths={"curve": range(9, 16)})
    with on_gpu():
        run = runner.Run(prepare([rows], settings), settings, np.arange(1), 1)
    given = *run.arguments(run.batches()[0]), driver.Chunk(*np.ones(3, np.int32))
    leaves, tree = jax.tree.flatten(given)

    def advance(*leaves):
        return jax.tree.leaves(driver.advance.function(run.variant, *tree.unflatten(leaves)))

    assert not coarse_products(advance, *leaves)
