"""Every sampler compiles for an H100. `scripts/run.py gpu` installs the compiler and runs this."""

import importlib.util
import re

import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not importlib.util.find_spec("jax_cuda13_plugin"), reason="no CUDA plugin"),
]


# The most kernels and launches. A scan along all the rows would take thousands of launches.
MOST = dict.fromkeys(("gda-msm", "90% missing", "every extension", "power"), (150, 1500))
MOST |= dict.fromkeys(("exact", "changing sd", "slopes and offset", "gp"), (150, 200))
MOST |= dict.fromkeys(("correlated slopes", "noise", "outliers", "slow", "seasonal"), (250, 300))
# Their censored rows, or their mean's, are taken one after another.
MOST |= dict.fromkeys(("moving average", "random walk"), (350, 500))
MOST |= {"a lag, a censored predictor": (250, 300)}


@pytest.mark.parametrize("name", MOST)
def test_a_sweep_on_a_gpu_asks_the_host_nothing(name):
    from bench import gpu

    found = gpu.launches(gpu.compiled_text(*gpu.samplers()[name]))
    assert found["conditions in a sweep"] == 0 < found["conditions to keep a draw"]
    assert 20 < found["kernels in a sweep"] <= MOST[name][0]
    assert found["launches in a sweep"] < MOST[name][1]


@pytest.mark.parametrize("options", [{"order": 2}, {"order": 0, "innovations": "t"}])
def test_maximum_likelihood_compiles_with_no_scan_along_the_rows(options):
    from bench import gpu

    data = gpu.samplers()["exact"][0]
    for text in gpu.maximum_likelihood_texts(data, options):
        turns = map(int, re.findall(r'known_trip_count":\{"n":"(\d+)"', text))
        assert "fusion" in text and max(turns, default=0) < len(data["y"])
