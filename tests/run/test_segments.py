"""Scans side by side give what one scan along the rows gives."""

import jax
import numpy as np
import pytest

import jaxcens as jc
from jaxcens.analysis.studies import pieces
from jaxcens.analysis.studies.design import make_design
from jaxcens.core.model.variables import State
from jaxcens.core.numerics.stream import Stream
from jaxcens.core.sampler import latent
from jaxcens.core.sampler.problem import Plan
from jaxcens.run import machine, packing
from jaxcens.run.jobs import Workers
from tests import oracles
from tests.problems import make_problem, padded

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("order", [0, 1, 3])
def test_rows_that_depend_on_each_other_share_a_segment(order):
    mask = np.random.default_rng(0).random(500) < 0.3
    (table,) = packing.side_by_side([mask], order, 512)
    assert len(table) > 1 and (np.diff(table) >= 0).all()
    np.testing.assert_array_equal(np.sort(table[table < 511]), np.flatnonzero(mask))
    owner = {row: index for index, segment in enumerate(table) for row in segment}
    rows = np.flatnonzero(mask)
    assert all(owner[a] == owner[b] for a in rows for b in rows if abs(a - b) <= order)


def test_the_papers_step_is_the_same_in_segments():
    class Halves(Stream):
        def uniform(self, *shape):
            return np.full(shape, 0.5)

    w = oracles.ar_series(0, 200, [0.5, 0.2])
    y = jc.censor(w, limit=-0.5)
    problem = jax.tree.map(jax.numpy.asarray, make_problem(y, order=2, method="gda-msm"))
    state = State(*map(jax.numpy.array, ([0.1], 1.3, [0.5, 0.2])), latent=padded(w))
    (table,) = packing.side_by_side([y.left], 2, 202)
    dealt = problem._replace(layout=problem.layout._replace(slots=table))
    random, plan = Halves(jax.random.key(0), np.float64, 1), Plan("gda-msm", 5)
    step = jax.jit(lambda problem, state: latent.impute_from_past(random, plan, problem, state))
    assert len(table) > 1
    np.testing.assert_allclose(step(dealt, state).latent, step(problem, state).latent)


@pytest.mark.slow
def test_the_likelihood_is_the_same_in_segments(monkeypatch):
    y = jc.censor(oracles.ar_series(1, 120, [0.6]), limit=-0.5)
    along = jc.log_likelihood(y, beta=0, sigma2=1, rho=0.6)
    monkeypatch.setattr(machine, "on_cpu", lambda: False)
    side_by_side = jc.log_likelihood(y, beta=0, sigma2=1, rho=0.6)
    assert 0 < np.abs(side_by_side - along).max() < 0.01


@pytest.mark.slow
def test_a_gpu_takes_as_many_pieces_as_its_memory_holds():
    scenario = {"n": 40, "beta": 1, "sigma2": 1}
    design = make_design(scenario, {"rho": [0.2, 0.6], "censoring": [0.1, 0.3]}, "exact", 6, 0, {})
    every = pieces.list_pieces(design)
    assert pieces.bundles(design, every, Workers(0, 2, 2)) == [[piece] for piece in every]
    card = 4 * 3 * 8 * 12 * 64 * 40  # a quarter of it holds three pieces of 12 chains
    assert pieces.bundles(design, every, Workers(card, 1, 1)) == [every[:2], every[2:]]
    together = every[:3]
    sums = pieces.run_pieces(design, together)
    assert [one["parameters"]["rho[1]"]["truth"] for one in sums] == pytest.approx([1.2, 1.2, 3.6])
    errors = [one["parameters"]["rho[1]"]["error1"] / 6 for one in sums]
    assert np.abs(errors).max() < 0.25
