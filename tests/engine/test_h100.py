"""Every sampler compiles for an H100. `scripts/run.py gpu` installs the compiler and runs this."""

import importlib.util

import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not importlib.util.find_spec("jax_cuda13_plugin"), reason="no CUDA plugin"),
]


@pytest.mark.parametrize("name", ["exact", "gda-msm", "90% missing", "noise", "every extension"])
def test_a_sweep_on_a_card_asks_the_host_nothing(name):
    from bench import gpu

    found = gpu.launches(gpu.compiled_text(*gpu.samplers()[name]))
    assert found["conditions in a sweep"] == 0 < found["conditions to keep a draw"]
    assert 20 < found["kernels in a sweep"] <= {"exact": 50, "noise": 400}.get(name, 150)
    # A scan along all the rows would take thousands.
    assert found["launches in a sweep"] < (500 if name == "noise" else 1500)
