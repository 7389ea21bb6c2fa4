import itertools

import pytest

from jaxcens.run.runner import Schedule


@pytest.mark.parametrize(("warmup", "thin", "block"), [(0, 1, 4), (13, 5, 2), (3, 40, 8)])
@pytest.mark.parametrize("budgets", [[1], [7, 2, 100], [1000]])
def test_chunks_keep_to_their_budget_and_keep_every_nth_sweep(warmup, thin, block, budgets):
    schedule, done, kept = Schedule(warmup, 9, thin, block), 0, {}
    for budget in itertools.cycle(budgets):
        step = schedule.step(done, budget)
        assert 0 < step.sweeps <= budget and step.draws <= block
        if step.place is not None:
            kept |= {step.place + i: done + (i + 1) * step.thin for i in range(step.draws)}
        if (done := done + step.sweeps) >= schedule.sweeps:
            break
    assert kept == {i: warmup + (i + 1) * thin for i in range(9)}
