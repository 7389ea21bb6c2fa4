"""A random series, in a random layout, encoding and unit, is read back the same or refused."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.io.tables.expressions import lookup
from jaxcens.io.text.dates import as_times
from tests.tables import observe

UNITS = {"mg/L": 1, "MG/L": 1, "µg/L": 1e3, "ug/l": 1e3, "ng/L": 1e6, "g/m3": 1}
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%Y", "%Y%m%d", "%B %d %Y"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "cp1252", "mac_roman"]


def written(random, path):
    """Write a file, and give the options that it needs and the bounds that it holds in mg/L."""
    size, pick = random.integers(12, 60), lambda items: items[random.integers(len(items))]
    days = pd.Timestamp("2001-01-01") + pd.to_timedelta(
        np.cumsum(random.integers(1, 60, size)), "D"
    )
    value = np.exp(random.normal(0, 0.8, size)).round(2) + 0.01
    left = value <= (limit := np.sort(value)[random.integers(size // 2)])
    value[left] = limit
    encoding, separator = pick(ENCODINGS), pick(",;\t|")
    mark = "." if separator == "," else pick(".,")
    units = random.choice(random.choice(list(UNITS), random.integers(1, 3)), size)

    def cells(numbers):
        scaled = (f"{n * UNITS[u]:.10g}" for n, u in zip(numbers, units, strict=True))
        return np.array([text.replace(".", mark) for text in scaled], object)

    signs = ["<", "< ", "ND<", *["≤"] * (encoding != "cp1252")]
    layout, text = pick(["cell", "sign", "yes", "proucl", "portal"]), cells(value)
    columns, options = {
        "cell": ({"value": np.where(left, pick(signs) + text, text)}, {}),
        "sign": ({"value": text, "f": np.where(left, pick([*signs, "U"]), "")}, {"flag": "f"}),
        "yes": ({"value": text, "f": np.where(left, *pick(["YN", "10", "TF"]))}, {"flag": "f"}),
        "proucl": ({"value": text, "D_value": np.where(left, "0", "1")}, {"flag": "D_value"}),
        "portal": (
            {
                "value": np.where(left, "", text),
                "f": np.where(left, "Not Detected", ""),
                "dl": cells(np.full(size, limit)),
            },
            {"flag": "f", "limit": "dl"},
        ),
    }[layout]
    table = pd.DataFrame({"date": days.strftime(pick(DATES)), **columns, "unit": units})
    table = table.iloc[random.permutation(size), random.permutation(table.shape[1])]
    body = table.to_csv(sep=separator, index=False, lineterminator=pick(["\n", "\r\n", "\r"]))
    path.write_bytes((pick(["", "# a comment\n", "Results\n\n"]) + body).encode(encoding))
    return options, days, np.where(left, -np.inf, value), value


@pytest.mark.slow
def test_a_random_file_is_read_back_the_same_or_refused(tmp_path):
    refused, count = 0, 150
    for seed in range(count):
        options, days, lower, upper = written(np.random.default_rng(seed), tmp_path / "file")
        try:
            with warnings.catch_warnings(action="ignore"):
                data = observe(
                    "value ~ 1",
                    tmp_path / "file",
                    time="date",
                    freq="uneven",
                    to_unit="mg/L",
                    **options,
                )
        except jc.InputError:
            refused += 1
            continue
        np.testing.assert_array_equal(data.time, days, f"seed {seed}")
        np.testing.assert_allclose(
            [data.y.lower, data.y.upper], [lower, upper], err_msg=f"seed {seed}"
        )
    assert refused < count / 20


PIECES = {
    "cell": [*"0123456789.,<>=-+eE ^*×'≤²³()[]\t/;:", "10", "ND", "to", "1e308", "٣", "inf", "\0"],
    "date": [*"0123456789-/.:T Z+,", "2021", "02", "31", "Feb", "pm", "Q1", "0000", "24:00", "٣"],
    "expression": [*"xy()+-*/^,<>=&|~:.`'[]{} 019", "log(", "I(", "C(", "bs(", "trend(", "d", "s"],
    "file": [*'ab12,;\t"\n\r#<. ', "date", "2020-01-02", "\n1,2", "\n", "5s\t3n", "sep=", "µ"],
}
TABLE = pd.DataFrame({"x": [1, 2, 4, 8], "y": [1.0, 3, 2, 5], "s": list("abab")}).assign(
    d=pd.date_range("2020-01-01", periods=4)
)


def read_as_file(text, path):
    path.write_text(text, encoding="utf-8", newline="")
    return jc.read_table(path)


READERS = {
    "cell": lambda text, _: jc.censor([text, "1"], limit=0.5),
    "flag": lambda text, _: jc.censor([1, 2], [text, ""]),
    "date": lambda text, _: as_times([text, "2021-02-25"]),
    "limit": lambda text, _: lookup(text, TABLE),
    "terms": lambda text, _: observe(f"y ~ {text}", TABLE, time="d"),
    "response": lambda text, _: observe(f"{text} ~ 1", TABLE, time="d"),
    "where": lambda text, _: observe("y ~ 1", TABLE, where=text, time="d"),
    "file": read_as_file,
}


def nonsense(name, count):
    random = np.random.default_rng(0)
    pieces = PIECES.get(name, PIECES["cell" if name == "flag" else "expression"])
    for size in random.integers(1, 40 if name == "file" else 9, count):
        yield "".join(pieces[i] for i in random.integers(len(pieces), size=size))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", READERS)
def test_nonsense_is_read_or_refused_and_never_crashes(name, tmp_path):
    refused = 0
    for text in nonsense(name, 150):
        try:
            READERS[name](text, tmp_path / "file")
        except jc.InputError:
            refused += 1
    assert refused > 0
