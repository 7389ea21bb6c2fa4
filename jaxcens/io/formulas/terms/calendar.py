"""`trend(date)` and `season(date)`."""

import ast
from typing import Any

import numpy as np

from jaxcens.base.arguments import require_choice, require_number, require_whole
from jaxcens.base.errors import InputError
from jaxcens.base.periods import A_YEAR
from jaxcens.io.formulas.terms.term import Term
from jaxcens.io.tables.predictors import TIME
from jaxcens.io.text.dates import as_numbers, as_times, calendar_years, is_dated

CYCLES = dict.fromkeys(("year", "yearly", "annual"), "year")  # by a season's word for its period
CYCLES |= {"day": "day", "daily": "day", "week": "week", "weekly": "week"}
DAYS = {"year": 365, "week": 7, "day": 1}


class LinearTrend(Term):
    name = "trend"
    use = TIME

    def columns(self, time: Any) -> np.ndarray:
        """Years since the start of the first year."""
        if not self.state:
            self.state["origin"] = np.floor(np.nanmin(calendar_years(time, self.unit)))
        return self.years(time) - self.state["origin"]


class Season(Term):
    name = "season"
    use = TIME
    learns = False
    basis = True

    def columns(self, time: Any, harmonics: Any = 1, period: Any = "year") -> dict[str, np.ndarray]:
        """Sines and cosines with 1 … `harmonics` cycles a period."""
        if isinstance(harmonics, str):
            harmonics, period = 1, harmonics
        times = as_times(time)
        if not isinstance(period, str):
            phase = as_numbers(times) / require_number("The season's period", period)
        else:
            require_choice("The season's period", period, tuple(CYCLES))
            if CYCLES[period] == "year":
                phase = calendar_years(times, self.unit)
            elif is_dated(times):
                phase = as_numbers(times) / DAYS[CYCLES[period]]
            elif self.unit:
                phase = calendar_years(times, self.unit) * A_YEAR["days"] / DAYS[CYCLES[period]]
            else:
                raise InputError(f"period={period!r} needs dates; give the period as a number.")
        angle = 2 * np.pi * (phase % 1)
        cycles = range(1, require_whole("The number of harmonics", harmonics, 1) + 1)
        return {f"{wave.__name__}{k}": wave(k * angle) for k in cycles for wave in (np.sin, np.cos)}

    @classmethod
    def cycles(cls, call: ast.Call) -> list[str | None]:
        """A word for the period may stand in the place of the harmonics."""
        given = dict(zip(("time", "harmonics", "period"), call.args, strict=False))
        given |= {str(keyword.arg): keyword.value for keyword in call.keywords}
        values = [getattr(given.get(name), "value", None) for name in ("harmonics", "period")]
        words = [value for value in values if isinstance(value, str)]
        if words:
            return [CYCLES.get(words[0])]
        return [None if "period" in given else "year"]
