import re

import jax
import numpy as np
import pytest

from jaxcens.base.settings import Settings
from jaxcens.data.arrange import arrange
from jaxcens.data.censoring import censor
from jaxcens.engine import runner
from jaxcens.engine.preparation import prepare
from jaxcens.sampler import driver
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


@pytest.mark.parametrize("name", SAMPLERS)
def test_sampler_lowers_for_cuda_with_no_host_callback(name, x64):
    data, options = SAMPLERS[name]
    settings = Settings(**options)
    run = runner._Run(prepare([arrange(**data)], settings), settings, np.arange(1), 1)
    stretch = driver.Stretch(*np.ones(3, np.int32))
    export = jax.export.export(driver.advance, platforms=["cuda"])
    text = export(run.program, *run.arguments(0), stretch).mlir_module()
    assert "stablehlo.while" in text
    assert not re.search(r"custom_call @\w*callback|stablehlo\.(?:infeed|outfeed|send|recv)", text)
    assert bool(re.search(r"[<x]f64>", text)) == (settings.dtype == "float64")


@pytest.mark.slow
def test_several_devices_share_the_chains_and_give_the_same_draws(python):
    code = """if True:
        import numpy as np, jaxcens as jc
        from jaxcens.sampler import driver
        jc.enable_cache()
        used, advance = set(), driver.advance
        driver.advance = lambda *a: used.update(a[2].devices()) or advance(*a)
        y = jc.censor(np.random.default_rng(0).normal(size=50), limit=-0.5)
        result = jc.fit(y, chains=6, draws=20, store=())
        print(len(used), *result["posterior"]["sigma2"].values.ravel())"""
    one, three = (np.array(python("-c", code, JAX_NUM_CPU_DEVICES=n).split(), float) for n in "13")
    assert (one[0], three[0]) == (1, 3)
    np.testing.assert_allclose(one[1:], three[1:], rtol=1e-8)
