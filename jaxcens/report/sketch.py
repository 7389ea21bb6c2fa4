"""A small picture of one series, as SVG. Thousands of them take a second to draw."""

from collections.abc import Sequence

import numpy as np

from jaxcens.io.data.censored import Censored

_WIDTH, _HEIGHT, _MARGIN = 400, 120, 8
_MOST_POINTS = 300


def _scaled(values: np.ndarray, among: np.ndarray, size: int) -> np.ndarray:
    share = (values - among.min()) / np.ptp(among) if np.ptp(among) else values * 0 + 0.5
    return np.round(_MARGIN + (size - 2 * _MARGIN) * share).astype(int)


def picture(
    y: Censored,
    years: np.ndarray,
    curve: Sequence[Sequence[float]] | None,
    standard: float | None,
    logged: bool,
) -> str:
    """`curve` holds some years, then the trend's lower end, median and upper end at each."""
    if not len(y):
        return ""
    values = y.recorded
    line, marks = np.array(curve or np.empty((4, 0))), np.array([standard] * (standard is not None))
    heights = np.concatenate([values, line[2], marks])
    scale = np.log if logged and heights.min() > 0 else np.asarray

    def points(x: np.ndarray, heights_at: np.ndarray) -> list[str]:
        across, up = _scaled(x, years, _WIDTH), _scaled(scale(heights_at), scale(heights), _HEIGHT)
        return [f"{a} {_HEIGHT - b}" for a, b in zip(across.tolist(), up.tolist(), strict=True)]

    shown = np.arange(len(y)) % -(-len(y) // _MOST_POINTS) == 0
    shown[[values.argmin(), values.argmax()]] = True
    paths = {
        kind: "".join(f"M{point}h0" for point in points(years[shown & rows], values[shown & rows]))
        for kind, rows in (("measured", y.measured), ("censored", ~y.measured))
    }
    if curve:
        lower, median, upper = (points(line[0], part) for part in line[1:])
        paths |= {"band": f"M{' '.join(lower + upper[::-1])}z", "trend": f"M{' '.join(median)}"}
    if len(marks):
        paths["standard"] = f"M{points(years[:1], marks)[0]}H{_WIDTH}"
    words = f"Samples from {values.min():.3g} to {values.max():.3g}"
    drawn = "".join(f'<path class="{kind}" d="{path}"/>' for kind, path in paths.items() if path)
    return f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{words}">{drawn}</svg>'
