import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.analysis.fitting import sampling

W, X = np.random.default_rng(0).normal(size=(2, 30))
ROW = np.arange(30)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": X[:29]}, "30 rows are needed"),
        ({"X": np.where(ROW == 4, np.nan, X)}, "NaN or infinite in row 4, in x1"),
        ({"X": pd.DataFrame({"a": X, "b": ROW, "c": 2 * X})}, "collinear.*: a, c; remove"),
        ({"X": np.ones(30)}, "should not hold the intercept"),
        ({"y": np.full(30, 2.5)}, "constant"),
        ({"y": 1 + 2 * X, "X": X}, "fit the response exactly"),
        ({"y": np.full(30, np.nan)}, "Every value of the response is missing"),
        ({"y": jc.censor(W, limit=9)}, "Every value is censored.*proper prior"),
        ({"y": jc.censor(W, ROW > 1)}, "too few measured values: 2"),
        ({"y": jc.censor(W, ROW < 3), "X": {"wet": ROW < 3}}, "effect of wet.*rows 0, 1, 2"),
        ({"order": 30}, "lower the order"),
        ({"order": 1.5}, "whole number"),
        ({"order": 2, "time": ROW**1.5}, "uneven.*order=1.*freq="),
        (
            {"time": np.minimum(ROW, 28)},
            r"share a time: 28 \(rows 28, 29\).*repeats=.keep. and noise=True",
        ),
        ({"method": "gibbs"}, "'exact', 'gda-msm'"),
        ({"method": "gda-msm", "innovations": "t"}, "use method='exact'"),
        ({"pooled": True, "group": ROW, "order": 0}, "own terms and the predictors fit"),
        ({"pooled": True}, "give group="),
        ({"prior": jc.Prior(beta_sd={"slope": 1})}, "slope; choose from Intercept"),
        ({"store": ["latent"]}, "'imputed', 'log_likelihood'"),
    ],
)
def test_bad_input_is_refused_before_compiling(arguments, message, monkeypatch):
    monkeypatch.delattr(sampling, "prepare")
    with pytest.raises(ValueError, match=message):
        jc.fit(**{"y": W} | arguments)
