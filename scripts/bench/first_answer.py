"""Whole processes: the command with an empty and a full cache, against a NumPyro script."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from bench import cases
from jaxcens.engine.machine import core_count

_REPEATS, _WANTED_ESS = 5, 1000


def _run(*arguments: object, cache: str = "") -> tuple[str, float]:
    command, environment = [sys.executable, *map(str, arguments)], dict(os.environ)
    environment["XDG_CACHE_HOME"] = cache
    return cases.timed(
        lambda: subprocess.check_output(
            command, env=environment, text=True, stderr=subprocess.DEVNULL
        )
    )


def measure(data: Path) -> pd.DataFrame:
    file, draws = data / "CloudCeiling.txt.gz", 250
    script = (Path(__file__).with_name("nuts.py"), file, core_count())
    while float(_run(*script, draws)[0]) < _WANTED_ESS:
        draws += 250
    command = (
        "-m",
        "jaxcens",
        "fit",
        file,
        "y ~ 1",
        "--flag",
        "cc",
        "--side",
        "right",
        "--order",
        2,
    )
    rows = []
    for _ in range(_REPEATS):
        with tempfile.TemporaryDirectory() as cache:
            rows.append(
                {
                    f"NumPyro script, {draws} draws a chain": _run(*script, draws)[1],
                    "jaxcens fit, empty cache": _run(*command, cache=cache)[1],
                    "jaxcens fit, second run": _run(*command, cache=cache)[1],
                    "jaxcens --help": _run("-m", "jaxcens", "--help")[1],
                }
            )
    seconds = pd.DataFrame(rows).median()
    return pd.DataFrame({"seconds": seconds, "share of NumPyro's": seconds / seconds.iloc[0]})
