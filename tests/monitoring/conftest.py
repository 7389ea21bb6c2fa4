import numpy as np
import pandas as pd
import pytest


class Sampled(BaseException):
    """Gets past the table's care for one series' failure."""


@pytest.fixture
def no_sampling(monkeypatch):
    def refuse(*_):
        raise Sampled

    monkeypatch.setattr("jaxcens.monitoring.fitter.sample_batch", refuse)


@pytest.fixture
def sheet():
    """Two sites' wide sheet. A year, Cu falls by 8%, Zn rises by 6% and pH rises by 0.03."""
    random, parts = np.random.default_rng(0), []
    for site in ("weir", "bridge"):
        dates = pd.date_range("2010-01-15", periods=60, freq="61D")
        years, noise = np.arange(60) / 6, 0.15 * random.normal(size=(3, 60))
        Cu, Zn = 3 * 0.92**years * np.exp(noise[0]), 10 * 1.06**years * np.exp(noise[1])
        columns = {"site": site, "date": dates, "Cu": Cu.clip(1.6).round(3)}
        columns |= {"flagCu": np.where(Cu < 1.6, "<", ""), "Zn": Zn.clip(11).round(3)}
        columns |= {"D_Zn": (Zn >= 11) * 1, "Zn_unit": "ug/L"}
        parts.append(pd.DataFrame(columns | {"pH": 7 + 0.03 * years + noise[2] / 2}))
    return pd.concat(parts, ignore_index=True)
