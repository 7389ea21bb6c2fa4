"""A whole analysis of the example. It prints the seconds that each step took, as JSON."""

import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jaxcens as jc

seconds: dict[str, float] = {}


def step(name: str, call: Callable[[], Any]) -> Any:
    began, found = time.perf_counter(), call()
    seconds[name] = round(time.perf_counter() - began, 2)
    return found


if __name__ == "__main__":
    table, formula = jc.load_example(), "log(conc) ~ log(flow) + trend(date)"
    rows: dict[str, Any] = {"time": "date", "order": 1}
    fit = step("fit", lambda: jc.fit_table(formula, table, **rows))
    other = step("season", lambda: jc.fit_table(f"{formula} + season(date)", table, **rows))
    step("residuals", lambda: jc.residuals(fit))
    step("compare", lambda: jc.compare({"plain": fit, "seasonal": other}))
    step("select_order", lambda: jc.select_order(fit, max_order=3))
    step("forecast", lambda: jc.forecast(fit, X=table[["flow"]].tail(12)))
    step("maximum_likelihood", lambda: jc.maximum_likelihood(fit))
    with tempfile.TemporaryDirectory() as folder:
        step("write_report", lambda: jc.write_report(fit, Path(folder) / "report.html"))
    print(json.dumps(seconds))
