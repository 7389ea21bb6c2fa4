import functools
import re
import types

import jax
import numpy as np
import pytest

from jaxcens.base.settings import Settings
from jaxcens.core.sampler import driver
from jaxcens.io.data.arrange import arrange
from jaxcens.io.data.censoring import censor
from jaxcens.run import machine, runner
from jaxcens.run.preparation import prepare
from tests import oracles

W = oracles.ar_series(0, 100, [0.5])
Y = censor(W, limit=0)
SAMPLERS = {
    "exact": ({"y": Y}, {"order": 2, "dtype": "float32"}),
    "gda-msm": ({"y": Y}, {"method": "gda-msm"}),
    "missing": ({"y": np.where(np.arange(100) % 9, np.nan, W)}, {}),
    "every extension": (
        {
            "y": censor(W, W < 0, "estimate"),
            "time": np.arange(100) ** 1.5,
            "group": np.arange(100) % 4,
        },
        {"innovations": "t", "pooled": True},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLERS)
def test_sampler_lowers_for_cuda_with_no_host_callback(name, x64):
    data, options = SAMPLERS[name]
    settings = Settings(**options)
    run = runner.Run(prepare([arrange(**data)], settings), settings, np.arange(1), 1)
    chunk = driver.Chunk(*np.ones(3, np.int32))
    advance = jax.jit(functools.partial(driver.advance.function, run.variant))
    text = jax.export.export(advance, platforms=["cuda"])(
        *run.arguments(run.batches()[0]), chunk
    ).mlir_module()
    assert "stablehlo.while" in text
    assert not re.search(r"custom_call @\w*callback|stablehlo\.(?:infeed|outfeed|send|recv)", text)
    assert bool(re.search(r"[<x]f64>", text)) == (settings.dtype == "float64")


@pytest.mark.slow
def test_several_devices_share_the_chains_and_give_the_same_draws(python):
    code = """if True:
        import jax, numpy as np, jaxcens as jc
        from jaxcens.core.sampler import driver
        used, advance = set(), driver.advance
        driver.advance = lambda *a, **k: used.update(a[2].devices()) or advance(*a, **k)
        y = jc.censor(np.random.default_rng(0).normal(size=50), limit=-0.5)
        result = jc.fit(y, chains=6, draws=20, store=())
        counts = [len(used)]
        used.clear()
        with jax.default_device(jax.devices()[-1]):
            jc.fit(y, chains=6, draws=20, store=())
        assert used == {jax.devices()[-1]}
        used.clear()
        jc.study({"n": 9, "beta": 0, "sigma2": 1}, replicates=300, fit={"draws": 4, "chains": 1})
        print(len(used), *counts, *result["posterior"]["sigma2"].values.ravel())"""
    one, three = (np.array(python("-c", code, JAX_NUM_CPU_DEVICES=n).split(), float) for n in "13")
    assert (*one[:2], *three[:2]) == (1, 1, 3, 3)
    np.testing.assert_allclose(one[2:], three[2:], rtol=1e-8)


def test_a_gpu_s_batches_follow_its_memory(monkeypatch):
    def lanes(memory):
        GPU = types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": memory})
        monkeypatch.setattr(machine, "devices", lambda: [GPU])
        return runner._lane_count(2**20, 768, 3, 1)

    assert runner._lane_count(2**20, 768, 3, 1) < 32 < 4096 < lanes(8 * 2**30)
    assert lanes(80 * 2**30) == pytest.approx(10 * lanes(8 * 2**30), rel=0.1)


def test_windows_reports_its_memory(monkeypatch):
    def fill(status):
        status[1] = 2**20 * (status[0] == 64)
        return 1

    kernel = types.SimpleNamespace(GlobalMemoryStatusEx=fill)
    monkeypatch.setattr("ctypes.windll", types.SimpleNamespace(kernel32=kernel), raising=False)
    machine.require_memory(2**18, "")
    with pytest.raises(ValueError, match="ask for less"):
        machine.require_memory(2**20, "ask for less")
