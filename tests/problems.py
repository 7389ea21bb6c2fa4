"""Small problems in the sampler's own form, with no scaling."""

import dataclasses

import numpy as np

from jaxcens.base.settings import Settings
from jaxcens.core.parts import model_of
from jaxcens.core.parts.part import Model
from jaxcens.core.sampler.problem import Problem, Tuning
from jaxcens.io.data.arrange import arrange
from jaxcens.run import packing
from jaxcens.run.scaling import Scaling

PLAIN = Tuning(np.True_, np.int32(0), np.False_, np.float64(0))
EVERY_MOVE = Tuning(np.True_, np.int32(2), np.True_, np.float64(0.9))


def make_problem(
    y, X=None, *, more=(), time=None, group=None, tuning=PLAIN, rows=None, smooths=None, **options
):
    settings = Settings.of(options)
    rows = {"freq": None if time is None else "uneven"} | (rows or {})
    data = arrange(y, X, time=time, group=group, **rows)
    data = dataclasses.replace(data, smooths=smooths or {})
    length, order = len(data) + 2, settings.order
    model = Model((*model_of(settings, data), *more))
    colours = model.colours(order) if settings.method == "exact" else 1
    slots = packing.by_colour(np.bincount(data.step, data.y.measured) == 0, colours)
    slots = packing.table_of(slots, -(-length // colours), length)
    series, units = (
        packing.pack_series(data, model, length),
        Scaling.identity(model, len(data.names)),
    )
    layout = packing.pack_layout(data, series, model.reach(order), len(data.starts), slots=slots)
    return Problem(
        series,
        units.prior(data, settings.prior, units),
        layout._replace(noisy=np.arange(length)) if not model.banded else layout,
        tuning,
    )


def padded(values, fill=0.0):
    widths = [(0, 0)] * (np.ndim(values) - 1) + [(0, 2)]
    return np.pad(values, widths, constant_values=fill)
