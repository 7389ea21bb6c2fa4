"""`help()` on each public name gives every argument, what it returns, and an example that runs."""

import dataclasses
import doctest
import inspect
import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pytest

import jaxcens as jc

DATA = Path(__file__).parents[2] / "shared/data"


@pytest.mark.parametrize("name", jc.__all__)
def test_every_argument_has_a_type_and_a_description(name):
    thing = getattr(jc, name)
    text = inspect.getdoc(thing)
    assert ">>> " in text.partition("\nExamples:\n")[2]
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return
    assert inspect.isclass(thing) or "\nReturns:\n" in text
    described = re.findall(r"^    \**(\w+): \S", text, re.M)
    for argument in inspect.signature(thing).parameters.values():
        assert described.count(argument.name) == 1, argument.name
        assert argument.annotation not in (Any, argument.empty), argument.name
    assert not dataclasses.is_dataclass(thing) or len(described) == len(dataclasses.fields(thing))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcens.DataWarning", "ignore::jaxcens.ConvergenceWarning")
@pytest.mark.parametrize("name", jc.__all__)
def test_its_example_runs(name, tmp_path, monkeypatch, python):
    """An example that needs the real series, or changes the process, is marked to be skipped."""
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(jc, name))
    if name == "enable_cache":
        assert python("-c", doctest.script_from_examples(text)) == "" and Path("compiled").is_dir()
        return
    if "+SKIP" in text and not DATA.is_dir():
        pytest.skip("the real series are absent")
    monkeypatch.setenv("JAXCENS_DATA", str(DATA))
    test = doctest.DocTestParser().get_doctest(
        text.replace("# doctest: +SKIP", ""), {}, name, None, 0
    )
    found = doctest.DocTestRunner().run(test)
    plt.close("all")
    assert found.attempted and not found.failed
