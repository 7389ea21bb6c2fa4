"""Many columns, scales, windows, seasons and steps, all through one table."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.base.input_options import Trend
from jaxcens.cli.commands import app
from jaxcens.io.files.reading import Source
from jaxcens.monitoring.scales import doubt_logarithm
from jaxcens.monitoring.series import read_network

pytestmark = pytest.mark.filterwarnings("error::jaxcens.DataWarning")
FILES = Path(__file__).parents[1] / "fixtures/trends"
QUICK = {"time": "date", "chains": 2, "draws": 600, "progress": False}


def read(table, column, **options):
    return read_network(Source.of(table), column, Trend.among(options), options | {"time": "date"})


def near(row, truth, name=""):
    """Within four posterior sds."""
    size = row[name] if name else row.filter(like="_a_year").dropna().iloc[0]
    lower, upper = (row[f"{name}_{end}".lstrip("_")] for end in ("lower", "upper"))
    return abs(size - truth) < upper - lower < abs(truth) * 2.5


@pytest.mark.slow
def test_each_column_has_its_own_flag_scale_and_standard(sheet):
    options = {"scale": {"pH": "linear"}, "standard": {"Zn": 12}, "last": [6, None], "by": "site"}
    found = jc.trend_table(sheet, ["Cu", "Zn", "pH"], **options, **QUICK)
    assert found.index.names == ["site", "column", "window"]
    assert found.index[:3].tolist() == [
        ("weir", "Cu", 6),
        ("weir", "Cu", np.inf),
        ("weir", "Zn", 6),
    ]
    assert found.attrs["notes"][1] == "Zn takes its flag from D_Zn, its unit from Zn_unit."
    weir, whole = sheet[:60], found.xs(("weir", np.inf), level=["site", "window"])
    assert whole["censored"].tolist() == [(weir.flagCu == "<").sum(), (weir.D_Zn == 0).sum(), 0]
    assert all(
        near(whole.loc[name], truth) for name, truth in {"Cu": -8, "Zn": 6, "pH": 0.03}.items()
    )
    assert whole["change_a_year"].notna().tolist() == [False, False, True]
    assert whole["p_exceed"].fillna(-1).tolist() == [-1, 1, -1]
    assert found["samples"].tolist() == [36, 60] * 6 and set(found["warnings"]) == {""}


@pytest.mark.parametrize(
    ("flag", "limit"),
    [("flag{}", "limit{}"), ("{}_flag", "{}_MDL"), ("{} qualifier", "{} detection limit")],
)
def test_flags_and_limits_are_paired_by_name(flag, limit):
    table = pd.DataFrame({"date": pd.date_range("2010", periods=9, freq="YS")})
    for size, name in enumerate(["P", "DP", "Pb", "Cd"], 1):
        table[name] = [np.nan] * size + list(range(10, 19 - size))
        table[flag.format(name)] = np.where(table[name].isna(), "<", "")
        table[limit.format(name)] = size + 0.5
    series = read(table, "*").series
    assert list(series) == ["P", "DP", "Pb", "Cd"]
    for size, one in enumerate(series.values(), 1):
        y = one.rows.response().y
        assert np.exp(y.upper[y.left]) == pytest.approx([size + 0.5] * size)


def test_a_pairing_that_is_not_certain_is_not_made(sheet):
    with pytest.raises(jc.InputError, match=r"flagCu, Cu_remark may be the flag of Cu.*Cu=flagCu"):
        read(sheet.assign(Cu_remark=sheet.flagCu), ["Cu", "Zn"])
    with pytest.warns(jc.DataWarning, match="Most values of Cu lie below Cu_limit"):
        assert read(sheet.assign(Cu_limit=50), ["Cu"]).series["Cu"].rows.roles.limit is None
    with pytest.warns(jc.DataWarning, match="D_Zn may be the flag of Zn \\(ug/L\\)"):
        read(sheet.rename(columns={"Zn": "Zn (ug/L)"}), ["Zn (ug/L)"])
    renamed = sheet.rename(columns={"flagCu": "q1"})
    series = read(renamed, "Cu,Zn", flag={"cu": "q1"}).series
    assert [one.rows.roles.flag for one in series.values()] == ["q1", "D_Zn"]


def test_a_column_s_doubt_is_not_another_s(sheet):
    with pytest.warns(jc.DataWarning) as caught:
        found = jc.trend_table(sheet[:5].assign(Cu_limit=50), ["Cu", "Zn"], **QUICK)
    assert found["warnings"].tolist() == ["columns", ""] and len(caught) == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"column": ["Cu", "Zu"]}, "no column 'Zu'"),
        ({"column": "Fe*"}, "No column of values matches"),
        ({"column": []}, "No column was named"),
        ({"flag": "flagCu"}, "flagCu is named after Cu, and cannot be the flag of every"),
        ({"flag": {"Fe": "flagCu"}}, "keys of flag must be columns of values"),
        ({"flag": {"Zn": "flagZ"}}, "no column 'flagZ'"),
        ({"scale": "lin"}, "choose from 'log', 'linear'"),
        ({"scale": {"Fe": "linear"}}, "scale names Fe, but no series"),
        ({"standard": "high"}, "no column 'high'"),
        ({"months": [0, 1]}, "give months from 1 to 12"),
        ({"months": []}, "give months from 1 to 12"),
        ({"months": [2]}, "No sample is from the months 2"),
        ({"last": [5, -1]}, "last is -1"),
        ({"last": []}, "last is empty"),
        ({"step": "1990-01-01"}, "outside the samples"),
        ({"step": "2015-13-45"}, "date"),
        ({"step": "method"}, "step must be a date"),
        ({"step": "flagCu"}, "There is no flagCu in rows 0"),
        ({"client": "tcp://scheduler"}, "give a Dask client"),
        ({"out": __file__}, "Choose another path"),
    ],
)
def test_bad_options_are_refused_before_sampling(sheet, no_sampling, options, words):
    with pytest.raises(jc.InputError, match=words):
        jc.trend_table(sheet, **{"column": ["Cu", "Zn"], "by": "site"} | QUICK | options)


@pytest.mark.parametrize(
    ("name", "unit", "plainly"),
    [
        *((name, "", True) for name in ("pH", "PH_field", "temp_c", "WaterTemperature", "wtemp")),
        *((name, "", True) for name in ("water level (m)", "GW_level", "Gage height, feet")),
        *(("value", unit, True) for unit in ("°C", "deg F", "pH units", "std units")),
        *((name, "", False) for name in ("phosphorus", "TPH", "phenol", "attempts", "Pb_level")),
        *((name, "", False) for name in ("EC at 25 degC", "Alkalinity to pH 4.5", "Temperley")),
        ("level", "mg/L", False),
    ],
)
def test_a_logged_ph_temperature_or_level_is_doubted(name, unit, plainly, recwarn):
    doubt_logarithm([name], unit, True, True)
    assert ["--scale linear" in str(one.message) for one in recwarn] == [True] * plainly


@pytest.mark.slow
def test_in_a_long_table_an_analyte_has_its_own_scale(sheet):
    long = sheet[:60].assign(Ca=sheet.pH * 5).melt("date", ["pH", "Ca"], "analyte")
    with pytest.warns(jc.DataWarning, match=r"have no answer|scale={'pH': 'linear'}"):
        doubted = jc.trend_table(long, "value", by="analyte", **QUICK)
    assert doubted["warnings"].tolist() == ["scale", ""]
    assert "scale={'pH': 'linear'}" in doubted["reason"]["pH"]
    found = jc.trend_table(long, "value", by="analyte", scale={"pH": "linear"}, **QUICK)
    assert near(found.loc["pH"], 0.03) and near(found.loc["Ca"], 0.42)


@pytest.mark.parametrize("months", [[12, 1, 2], "dec-feb", "12-2", ["1,2", "December"]])
def test_a_season_may_span_new_year(months):
    asked = Trend(months=months)
    assert (asked.months, asked.first_month) == ((1, 2, 12), 12)
    assert Trend(months="1-12").first_month == Trend(months="6-8").first_month == 1


@pytest.fixture(scope="module")
def winters():
    """Winters rise by 10% a year, and the other months fall."""
    random, dates = np.random.default_rng(0), pd.date_range("2009-12-01", "2018-02-28")
    years, winter = np.arange(len(dates)) / 365.25, dates.month.isin([12, 1, 2])
    flow = random.lognormal(0, 0.4, len(dates))
    conc = np.where(winter, 1.1, 0.9) ** years * flow**0.5 * random.lognormal(0, 0.1, len(dates))
    return pd.DataFrame({"date": dates, "flow": flow, "conc": conc, "winter": winter})


@pytest.mark.slow
def test_a_season_has_its_own_trend_and_means_with_flows_from_the_daily_table(winters):
    samples, daily = winters[["date", "conc"]][::15], winters[["date", "flow"]]
    found = jc.trend_table(samples, "conc", flow="flow", daily=daily, months=[12, 1, 2], **QUICK)
    assert near(found.iloc[0], 10) and "log(flow)" in found["model"].iloc[0]
    assert found.attrs["notes"] == ["The flow of 201 samples is from the daily table."]
    years, days = pd.DataFrame(found.attrs["annual"]).set_index("year"), winters[winters.winter]
    truth = days.groupby((days.date + pd.DateOffset(months=1)).dt.year)["conc"].mean()
    assert years.index.tolist() == list(range(2010, 2019)) and not years["partial"].any()
    assert ((years["mean"] - truth).abs() < years["mean_upper"] - years["mean_lower"]).all()


def test_each_site_takes_its_own_flows_and_keeps_those_that_it_has(winters):
    daily = pd.concat([winters.assign(site="a"), winters.assign(site="b", flow=winters.flow * 7)])
    samples = daily[::50].reset_index(drop=True)
    given = samples.flow.mask(samples.index % 3 == 0) * 1.01
    samples = samples.assign(date=samples.date + pd.Timedelta(hours=14))
    series = read(samples.assign(flow=given), "conc", by="site", flow="flow", daily=daily).series
    taken = np.concatenate([one.rows.table["flow"] for one in series.values()])
    np.testing.assert_allclose(taken, given.fillna(samples.flow))
    with pytest.raises(jc.InputError, match="daily table has none on their days"):
        read(samples.drop(columns="flow"), "conc", by="site", flow="flow", daily=daily[1::50])


@pytest.mark.slow
@pytest.mark.parametrize("step", ["2016-01-01", 2016, [pd.Timestamp("2016")], "method"])
def test_the_trend_is_net_of_a_known_step(step):
    table = pd.read_csv(FILES / "method_step.csv")[::-1]
    if step == "method":
        table["method"] = np.where(table.date < "2016", "old", "ICP")
    row = jc.trend_table(table, "value", step=step, standard=3, **QUICK).iloc[0]
    assert row["lower"] < 0 < row["upper"] and near(row, -40, "step") and row["warnings"] == ""
    assert row["step_at"] in (("old to ICP",) if step == "method" else ("2016", "2016-01-01"))
    assert abs(np.log(row["level"] / table.value[table.date > "2016"].median())) < 0.25


@pytest.mark.slow
def test_steps_keep_their_columns_where_a_series_lacks_one(sheet):
    sheet["pH"] += 0.5 * (sheet.date >= "2013") - 0.8 * (sheet.date >= "2017")
    table = sheet[(sheet.site == "weir") | (sheet.date > "2013")]
    options = {"by": "site", "scale": "linear", "step": ["2017-01-01", "2013-01-01"]}
    weir, bridge = (row for _, row in jc.trend_table(table, "pH", **options, **QUICK).iterrows())
    assert near(weir, 0.5, "step") and near(weir, -0.8, "step2") and near(bridge, -0.8, "step2")
    assert pd.isna(bridge["step"])


@pytest.mark.slow
def test_annual_means_are_as_the_latest_method_reads(winters):
    summer = winters.assign(conc=winters.flow**0.5 * np.where(winters.date < "2014", 1, 0.5))
    noise = np.random.default_rng(1).lognormal(0, 0.1, len(summer))
    samples = summer.assign(conc=summer.conc * noise)[31::55][["date", "conc", "flow"]]
    options = {"flow": "flow", "daily": summer[["date", "flow"]], "step": "2014-01-01"}
    years = pd.DataFrame(jc.trend_table(samples, "conc", **options, **QUICK).attrs["annual"])
    np.testing.assert_allclose(years["mean"], 0.5, rtol=0.2)


def test_a_series_with_few_detections_still_has_a_useful_row(no_sampling):
    cells = ["<1", "0.3", "<0.1", "2.5", "<0.1", "0.7", "<0.1"]
    table = pd.DataFrame({"date": pd.date_range("2010", periods=7, freq="YS"), "conc": cells})
    with pytest.warns(jc.DataWarning, match="3 measured values"):
        row = jc.trend_table(table[::-1], "conc", standard=0.3, **QUICK).iloc[0]
    names = "samples censored limits highest_detected latest_detected above_standard undecided"
    assert row[names.split()].tolist() == [7, 4, "0.1, 1", 2.5, 0.7, 2, 1]
    assert row["latest_detected_on"] == pd.Timestamp("2015")
    assert row["standing"].startswith("2 of 7 samples above the standard, including the latest")


@pytest.mark.slow
def test_a_sample_with_no_flow_still_counts_against_the_standard(sheet):
    table = sheet[:60].assign(flow=np.r_[np.linspace(1, 2, 59) ** np.resize([1, -1], 59), np.nan])
    table.loc[59, "Zn"] = 99
    with pytest.warns(jc.DataWarning, match="predictor is missing"):
        row = jc.trend_table(table, ["Zn"], flow="flow", standard=50, **QUICK).iloc[0]
    assert row[["samples", "highest_detected", "above_standard"]].tolist() == [59, 99, 1]


@pytest.mark.slow
def test_the_command_takes_patterns_and_pairs_and_fits_the_terminal(sheet, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sheet.rename(columns={"flagCu": "q1"}).to_csv("lab.csv", index=False)
    words = "trend lab.csv [CZ]? pH --time date --by site --flag Cu=q1 --scale pH=linear --last 6"
    words += " --last all --standard Zn=12 --chains 2 --draws 600 --out kept"
    done = CliRunner().invoke(app, words + " --json", catch_exceptions=False)
    rows = json.loads(done.stdout)["trends"]
    assert [row["column"] for row in rows[:6:2]] == ["Cu", "Zn", "pH"] and rows[1]["censored"] > 5
    assert "Cu takes its flag from q1" in done.stderr and "Warning" not in done.stderr
    for width in (50, 80):
        done = CliRunner().invoke(app, words, env={"COLUMNS": str(width)}, catch_exceptions=False)
        lines = done.stdout.splitlines()
        assert max(map(len, lines)) <= width and lines[0].startswith("Of 12 series")
        assert "Took 12 finished series" in done.stderr
    assert "<bool>" not in CliRunner().invoke(app, "trend --help").stdout
