"""A tuning that cannot work is left out, with one warning and the same draws."""

import json

import jax
import numpy as np
import pytest

from jaxcens.core.tunings import chains_last, kernels, say_off

FIT = """
import json, sys, warnings, jax
{}
import numpy as np, jaxcens as jc
y = jc.censor(np.sin(np.arange(40.0) ** 1.3), limit=-0.5)
with warnings.catch_warnings(record=True) as heard:
    warnings.simplefilter("always")
    fits = [jc.fit(y, noise=True, chains=16, draws=4, warmup=2, store=()) for _ in range(2)]
said = [str(w.message).split(" with JAX")[0] for w in heard if w.category is RuntimeWarning]
print(json.dumps([said, fits[1]["posterior"]["sigma2"].values.tolist()]))
"""
GONE = """
for name in ("xla_metadata", "serialize_executable", "compilation_cache"):
    sys.modules[f"jax.experimental.{name}"] = None
sys.modules["jax.extend.core"] = None
"""


@pytest.mark.slow
def test_without_the_experimental_modules_a_fit_is_the_same_and_says_so_once(python, tmp_path):
    (quiet, tuned), (said, plain) = (
        json.loads(python("-c", FIT.format(change), JAXCENS_CACHE=str(tmp_path)))
        for change in ("", GONE)
    )
    assert quiet == []
    assert said == ["jaxcens cannot use fused kernels", "jaxcens cannot use stored programs"]
    np.testing.assert_allclose(plain, tuned, rtol=1e-8)


@pytest.fixture
def unknown_release(monkeypatch, tmp_path):
    """Gives the verdict as a new process would find it."""
    monkeypatch.setattr(jax, "__version_info__", (9, 0, 0))
    monkeypatch.setenv("JAXCENS_CACHE", str(tmp_path))
    say_off.cache_clear()
    return kernels._verdict.__wrapped__


@pytest.mark.filterwarnings("error")
def test_an_unknown_release_is_tried_once_and_keeps_the_tuning(unknown_release, monkeypatch):
    assert unknown_release()
    monkeypatch.setattr("subprocess.run", None)
    assert unknown_release()


def test_a_trial_that_aborts_switches_the_tuning_off_aloud(unknown_release, monkeypatch, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import os; os._exit(134)")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(RuntimeWarning, match="fused kernels") as heard:
        assert [unknown_release(), unknown_release()] == [False, False]
    assert len(heard) == 1


def test_chains_last_gives_way_to_vmap_on_a_trace_that_it_cannot_read(monkeypatch):
    say_off.cache_clear()
    monkeypatch.setattr(chains_last, "_apply", None)
    with pytest.warns(RuntimeWarning, match="side by side"):
        assert chains_last.chains_last(lambda x: 2 * x.sum())(np.eye(3)).tolist() == [2, 2, 2]
