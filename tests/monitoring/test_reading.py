"""`read_samples`: the table of intervals from which a table of trends starts."""

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.io.tables import series as samples
from tests import remedies

pytestmark = pytest.mark.filterwarnings("error::jaxcens.DataWarning")
DATES = pd.date_range("2012-01-15", periods=48, freq="91D")
VALUES = np.exp(np.random.default_rng(0).normal(1, 0.6, 48)).round(2)
TABLE = pd.DataFrame({"date": DATES, "conc": VALUES})
ROW, QUICK = np.arange(48), {"progress": False, "draws": 300}


def read(table, column="conc", **options):
    return jc.read_samples(table, column, **{"time": "date"} | options)


def mended(table, match, column="conc", **options):
    """The one warning's remedy, pasted, leaves none."""
    with pytest.warns(jc.DataWarning, match=match) as caught:
        read(table, column, **options)
    assert len(caught) == 1
    return read(table, column, **options | remedies.keywords(caught[0].message))


def test_a_row_a_sample_in_the_tables_order():
    table = TABLE.assign(site=np.where(ROW % 2, "A", "B"), conc=VALUES.astype(object))[::-1]
    table.iloc[:4, 1] = ["<0.5", ">9", "1-2", None]
    found = read(table.assign(kind=np.where(ROW == 4, "x", "y")), by="site", where="kind=y")
    assert found.columns.tolist() == ["site", "time", "lower", "upper", "source_row"]
    assert found["source_row"].tolist() == [*range(4), *range(5, 48)]
    assert found["lower"][:4].tolist() == [-np.inf, 9, 1, -np.inf]
    assert found["upper"][:4].tolist() == [0.5, np.inf, 2, np.inf]
    own = table.iloc[found["source_row"]]
    assert (found["time"] == own["date"].to_numpy()).all() and (
        found["site"] == own["site"].to_numpy()
    ).all()


@pytest.mark.slow
def test_a_trend_of_the_samples_is_that_of_the_file(few_programs, monkeypatch):
    table, read_response, calls = jc.load_example(), samples.read_response, []
    monkeypatch.setattr(samples, "read_response", lambda *a: calls.append(a) or read_response(*a))
    direct = jc.trend_table(table, "conc", time="date", standard=0.05, **QUICK)
    assert len(calls) == 1
    again = jc.trend_table(read(table), "upper", lower="lower", time="time", **QUICK)
    assert again["percent_a_year"].item() == direct["percent_a_year"].item()


def test_a_series_that_cannot_be_read_is_left_out_aloud():
    table = TABLE.assign(site=ROW % 2, conc=np.where(ROW == 3, "oops", VALUES))
    with pytest.warns(jc.DataWarning, match="Left out 1 of 2 series.*oops"):
        found = read(table, by="site")
    assert set(found["site"]) == {0} and "oops" in found.attrs["series"][1]["reason"]
    with pytest.raises(jc.InputError, match="oops"):
        read(table)


@pytest.mark.parametrize("share", [1, 0.5, 0.5**0.5])
@pytest.mark.parametrize("limits", [(10, 4, 2), (2, 4, 10), (4, 10, 2)])
@pytest.mark.parametrize("column", [None, "MDL", "Reporting Limit"])
def test_limits_written_as_results(share, limits, column):
    limit, values = np.repeat(limits, 16), VALUES * 0.8
    hidden = values < limit
    table = TABLE.assign(conc=np.where(hidden, (share * limit).round(3), values))
    table = table.assign(**{column: limit} if column else {}).sample(frac=1, random_state=0)
    found = mended(table, column or "Runs of equal values").sort_values("time")
    assert np.isinf(found["lower"]).tolist() == hidden.tolist()
    np.testing.assert_allclose(found["upper"], np.maximum(values, limit))


def test_one_remedy_serves_a_network_and_leaves_honest_series_alone():
    each = {"floor": VALUES.clip(2.5), "half": np.where(VALUES < 3, 1.5, VALUES), "honest": VALUES}
    table = pd.concat([TABLE.assign(conc=v, site=k) for k, v in each.items()], ignore_index=True)
    found = mended(table, "2 series", by="site")
    limits = found[np.isinf(found["lower"])].groupby("site")["upper"].unique()
    assert limits.map(list).to_dict() == {"floor": [2.5], "half": [3]}


@pytest.mark.parametrize("rounding", ["{:.1g}", "{:.2g}", "{:.1f}", "{:.0f}"])
def test_honest_ties_seldom_warn(rounding):
    from jaxcens.io.data.piles import piles_in

    random, alarms = np.random.default_rng(1), 0
    for rows in np.repeat([30, 120, 400], 100):
        errors = pd.Series(random.normal(size=rows)).ewm(alpha=random.uniform(0.2, 1)).mean()
        logs = random.uniform(2, 5) - np.linspace(0, 1, rows) + random.uniform(0.3, 1) * errors
        alarms += bool(piles_in(jc.censor([float(rounding.format(v)) for v in np.exp(logs)])))
    assert alarms <= 3


def test_values_that_only_happen_to_equal_their_limit():
    cells = np.where(VALUES < 1.5, "<2", VALUES.round().astype(str))
    assert len(read(TABLE.assign(conc=cells, limit=2))) == 48


@pytest.mark.parametrize("code", [-9, -99, -888, -1])
@pytest.mark.parametrize("option", ["limit", "floor"])
def test_a_code_beneath_the_limit(code, option):
    found = mended(TABLE.assign(conc=np.where(ROW < 4, code, VALUES)), "code", **{option: 1})
    assert np.isinf(found["upper"]).sum() == 4


@pytest.mark.parametrize(
    ("name", "bad", "good"),
    [
        ("status", "Invalid", "Valid"),
        ("ValidationQualifier", "R", None),
        ("reportable_result", "No", "Yes"),
        ("rejected", True, False),
        ("comment", "Rejected due to holding time", "fine"),
        ("dqi_cd", "Q", "R"),
        ("Remark", "Rejected: holding time", None),
        ("Qual", "J,R", "J"),
    ],
)
def test_rejected_rows(name, bad, good):
    table = TABLE.assign(**{name: [bad] * 3 + [good] * 45})
    with pytest.warns(jc.DataWarning, match=f"Left out 3 rows that {name} marks as rejected"):
        assert len(jc.read_samples(table, "conc", time="date")) == 45


@pytest.mark.parametrize(("yes", "no"), [("Y", "N"), (1, 0), (True, False), ("yes", "no")])
@pytest.mark.parametrize("name", ["detect_flag", "Detected", "AboveLOD", "Hit", "flag"])
def test_one_message_for_a_flag_in_which_yes_means_detected(name, yes, no):
    table = TABLE.assign(**{name: [yes if v > 2 else no for v in VALUES]}, conc=VALUES.clip(2))
    if name != "flag":  # only the values can show what that one means
        table = table.assign(conc=np.where(VALUES > 2, VALUES, np.nan), lod=2)
    with pytest.warns(jc.DataWarning) as caught:
        read(table)
    found = read(table, **remedies.keywords(caught[0].message))
    np.testing.assert_array_equal(np.isinf(found["lower"]), VALUES <= 2)


@pytest.mark.parametrize(
    ("name", "function"), [("log10_conc", np.log10), ("lnTP", np.log), ("Log Conc", np.log10)]
)
def test_values_that_are_logarithms_already(name, function):
    with pytest.warns(jc.DataWarning) as caught:
        read(table := TABLE.assign(**{name: function(VALUES)}), name)
    found = read(table, name, **remedies.keywords(caught[0].message))
    np.testing.assert_allclose(found["upper"], VALUES)


@pytest.mark.parametrize(
    ("first", "second", "factor"),
    [
        ({"unit": "mg/L as NO3"}, {"unit": "mg/L as N"}, 4.4266),
        ({"unit": "mg PO4/L"}, {"unit": "mg P/L"}, 3.0661),
        ({"unit": "mg/l NH4"}, {"unit": "mg/l NH4-N"}, 1.2879),
        ({"Speciation": "as SO4"}, {"Speciation": "as S"}, 2.9963),
    ],
)
def test_species_are_converted_on_request(first, second, factor):
    table = pd.concat(
        [TABLE[:20].assign(**first, conc=VALUES[:20] * factor), TABLE[20:].assign(**second)]
    )
    chloride = TABLE.assign(analyte="Cl", **{"unit": "mg/L"} if "unit" in first else {})
    table = pd.concat([table.assign(analyte="X"), chloride])
    with pytest.warns(jc.DataWarning, match="differ by") as caught:
        read(table, by="analyte")
    found = read(table, by="analyte", **remedies.keywords(caught[0].message))
    np.testing.assert_allclose(found["upper"], np.tile(VALUES, 2), 1e-4)


def test_a_species_that_no_row_states_is_refused():
    with pytest.raises(jc.InputError, match="No value is stated as N"):
        read(TABLE, unit="mg/L", to_unit="mg/L as N")
    found = read(TABLE, unit="ug/L as NO3", to_unit="mg/L as N")
    np.testing.assert_allclose(found["upper"], VALUES / 4426.6, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "step"), [("days", 91.3125), ("Month", 3), ("elapsed_hr", 2191.5)]
)
def test_times_that_are_numbers(name, step, few_programs, tmp_path):
    table = pd.DataFrame({name: 1000 + step * ROW, "conc": VALUES * 0.8 ** (ROW / 4)})
    with pytest.raises(jc.InputError, match="not dates or calendar years") as refusal:
        read(table, time=name)
    options = {"time": name, **remedies.keywords(refusal.value), **QUICK}
    found = jc.trend_table(table, "conc", **options, report=tmp_path / "page.html").iloc[0]
    assert found["lower"] < -20 < found["upper"] < 0 and found["first"] == 1000


@pytest.mark.slow
def test_a_saved_fit_keeps_its_time_unit(few_programs, tmp_path):
    table = pd.DataFrame({"day": 1000 + 30 * ROW, "conc": VALUES * 0.5 ** (ROW * 30 / 365.25)})
    fit = jc.fit_table("log(conc) ~ trend(day)", table, time="day", time_unit="days", order=1)
    jc.save(fit, tmp_path / "fit.nc")
    assert jc.summary(fit)["median"].iloc[-1] == pytest.approx(-50, abs=8)
    later = jc.forecast(tmp_path / "fit.nc", time=[2800]).summary(scale="original")["median"].item()
    assert later == pytest.approx(np.e * 0.5 ** (1800 / 365.25), rel=0.6)


@pytest.mark.parametrize("standard", [[0.05, 0.1, 0.2], np.array([1, 2]), {"conc": (1, 2)}, {1, 2}])
def test_several_standards_are_refused(standard, no_sampling):
    with pytest.raises(jc.InputError, match="one standard"):
        jc.trend_table(TABLE, "conc", time="date", standard=standard)


@pytest.mark.parametrize(
    "options",
    [
        {"flow_unit": "cfs"},
        {"start_month": 10},
        {"time_unit": "days"},
        {"limit_unit": "mg/L"},
        {"title": "Zinc"},
    ],
)
def test_an_option_that_does_nothing_warns(options):
    with pytest.warns(jc.DataWarning) as caught:
        jc.trend_table(
            TABLE[:3].assign(unit="mg/L"), "conc", time="date", progress=False, **options
        )
    assert f"{next(iter(options))} (" in str(caught[0].message) and "no effect" in str(
        caught[0].message
    )


@pytest.mark.parametrize("name", ["analyte", "what"])
@pytest.mark.parametrize("label", ["Na", "NA"])
@pytest.mark.parametrize("gap", ["", "NA"])
def test_labels_that_look_empty(name, label, gap, tmp_path):
    cells = np.where(ROW == 5, gap, VALUES.astype(str))
    TABLE.assign(**{name: np.where(ROW % 2, label, "Cl")}, conc=cells).to_csv(
        path := tmp_path / "lab.csv"
    )
    assert read(path, by=name)[name].value_counts().to_dict() == {label: 24, "Cl": 24}
    assert len(read(path, where=f"{name}={label}")) == 24
    if (name, label, gap) != ("what", "NA", "NA"):  # which the file alone leaves open
        assert jc.read_table(path)[name].notna().all()


def test_r_s_missing_values_stay_missing(tmp_path):
    table = TABLE.assign(
        flag=np.where(VALUES < 2, "<", None), note=np.where(ROW == 3, "ice", None), none=None
    )
    table.to_csv(tmp_path / "lab.csv", na_rep="NA", index=False)
    assert jc.read_table(tmp_path / "lab.csv").isna().equals(table.isna())


def test_an_opening_run_is_an_old_limit_unless_the_values_reach_it():
    short = TABLE[::4].assign(conc=[5, 5, 5, 5, 1.2, 3.2, 1.7, 2.4, 1.1, 2.9, 1.5, 2.1])
    assert mended(short, "as <5")["lower"][0] == -np.inf
    falling = short.assign(conc=[5, 5, 5, 5, 4.6, 4.1, 3.3, 2.4, 2.1, 1.9, 1.5, 1.1])
    assert mended(falling, "ceiling=5")["upper"][0] == np.inf


def test_non_detects_written_as_minus_their_limit():
    limit = np.repeat([4, 3, 2], 16)
    table = TABLE.assign(conc=np.where(limit > VALUES, -limit, VALUES), RL=limit)
    with pytest.warns(jc.DataWarning) as caught:
        read(table)
    assert not any("missing" in str(one.message) for one in caught)
    found = read(table, **remedies.keywords(caught[0].message))
    np.testing.assert_array_equal(found["upper"], np.maximum(VALUES, limit))


def test_names_that_only_look_telling():
    table = TABLE.assign(lnapl=VALUES, Reviewer=["R", "S"] * 24, water_quality=["Good", "Bad"] * 24)
    assert len(read(table, "lnapl")) == 48
