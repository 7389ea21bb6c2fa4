"""A national export, from a cold cache. Run as a script, it fits one file and prints its costs."""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.signal


def export(count: int) -> pd.DataFrame:
    """Series of 3 to 25 years. They differ in their steps, seasons, flows and censoring."""
    random, parts = np.random.default_rng(0), []
    for site in range(count):
        step = random.choice([30, 30, 61, 91, 365])
        rows = max(8, int(random.uniform(3, 25) * 365 / step))
        days = step * np.arange(rows) + random.integers(20, size=rows)
        flow = random.lognormal(2, 0.7, rows)
        errors = scipy.signal.lfilter([0.25], [1, -0.6], random.normal(size=rows))
        errors += 0.3 * random.normal(size=rows) + 0.2 * np.sin(days / 58.13)
        conc = flow**0.3 * np.exp(random.normal(0, 0.03) * days / 365.25 + errors)
        limit = np.quantile(conc, random.choice([0, 0, 0.1, 0.3, 0.5, 0.8]))
        cells = np.char.add(np.where(conc < limit, "<", ""), np.char.mod("%.4g", conc.clip(limit)))
        dates = pd.Timestamp("2025") - pd.to_timedelta(days[-1] - days, "D")
        columns = {"site": f"S{site // 4}", "analyte": ("Cu", "Zn", "NO3", "TP")[site % 4]}
        columns |= {"date": dates, "conc": cells, "flow": flow if site % 8 < 4 else np.nan}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def _one_run(file: Path) -> None:
    import jaxcens as jc
    from jaxcens.core.tunings.compiling import Program

    prepare, spells = Program._prepare, []

    def timed(*arguments: object) -> object:
        start, program = time.perf_counter(), prepare(*arguments)
        spells.append((start, time.perf_counter()))
        return program

    Program._prepare = timed
    options = {"time": "date", "flow": "flow", "by": ["site", "analyte"], "progress": False}
    found = jc.trend_table(file, "conc", out=file.with_suffix(""), **options)
    starts, ends = np.sort(np.reshape(spells, (-1, 2)), 0).T
    compiling = (ends - np.maximum(starts, np.append(0, ends[:-1]))).sum()  # in any thread
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(compiling, len(spells), peak, found["lower"].notna().sum(), found["model"].nunique())


def measure(counts: tuple[int, ...] = (1000, 10_000)) -> pd.DataFrame:
    from bench.first_answer import run

    names, rows = ("compiling", "programs", "peak GiB", "answered", "models"), {}
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            export(count).to_csv(file := Path(folder) / "export.csv", index=False)
            printed, seconds = run(__file__, file, cache=f"{folder}/cache")
            rows[count] = {"seconds": seconds} | dict(
                zip(names, map(float, printed.split()), strict=True)
            )
            rows[count]["seconds again"] = run(__file__, file, cache=f"{folder}/cache")[1]
    return pd.DataFrame.from_dict(rows, "index")


if __name__ == "__main__":
    _one_run(Path(sys.argv[1]))
