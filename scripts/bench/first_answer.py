"""Whole processes: the command with an empty and a full cache, against a NumPyro script."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcens as jc
from bench import cases
from jaxcens.run.machine import core_count

_WANTED_ESS = 1000


def run(*arguments: object, cache: str = "") -> tuple[str, float]:
    command, environment = [sys.executable, *map(str, arguments)], dict(os.environ)
    environment["JAXCENS_CACHE"] = cache
    return cases.timed(
        lambda: subprocess.check_output(
            command, env=environment, text=True, stderr=subprocess.DEVNULL
        )
    )


def measure(data: Path, runs: int) -> pd.DataFrame:
    file, draws = data / "CloudCeiling.txt.gz", 250
    script = (Path(__file__).with_name("nuts.py"), file, core_count())
    while (ess := float(run(*script, draws)[0])) < _WANTED_ESS:
        draws = 250 * max(draws // 250 + 1, int(draws / 250 * _WANTED_ESS / ess))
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
    example = Path(jc.__file__).parent / "io" / "files" / "simulated_river.csv"
    trend = ("-m", "jaxcens", "trend", example, "conc", "--time", "date", "--flow", "flow")
    rows = []
    for _ in range(runs):
        rows.append({f"NumPyro script, {draws} draws a chain": run(*script, draws)[1]})
        with tempfile.TemporaryDirectory() as folder:
            jobs = {
                "jaxcens fit": command,
                "jaxcens trend with a report": (*trend, "--report", Path(folder) / "page.html"),
                "a whole analysis": (Path(__file__).with_name("analysis.py"),),
            }
            for number, (name, job) in enumerate(jobs.items()):
                for turn in ("empty cache", "second run"):
                    rows[-1][f"{name}, {turn}"] = run(*job, cache=f"{folder}/{number}")[1]
        rows[-1]["jaxcens --help"] = run("-m", "jaxcens", "--help")[1]
    seconds = pd.DataFrame(rows).median()
    return pd.DataFrame({"seconds": seconds, "share of NumPyro's": seconds / seconds.iloc[0]})


def reading() -> pd.DataFrame:
    random, rows = np.random.default_rng(0), 500_000
    values = random.lognormal(size=rows)
    columns = {
        "date": pd.date_range("1970", periods=rows, freq="h"),
        "site": random.choice(list("ABC"), rows),
        "conc": np.where(values < 0.5, "<0.5", np.char.mod("%.4f", values)),
        "flow": random.lognormal(size=rows).round(5),
    }
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(columns).to_csv(path := Path(folder) / "long.csv", index=False)
        calls = lambda: jc.censor(jc.read_table(path)["conc"]), lambda: pd.read_csv(path)
        ours, theirs = (cases.warm(call, 1)[1] for call in calls)
    return pd.DataFrame({"seconds": ours, "times pandas": ours / theirs}, ["500,000 rows"])
