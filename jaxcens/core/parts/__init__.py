"""The parts of the model, a file each. Their order is that of a summary's rows."""

from jaxcens.core.model.part import register
from jaxcens.core.parts.autoregression import Autoregression
from jaxcens.core.parts.changing_sd import ChangingSd
from jaxcens.core.parts.groups import PooledIntercepts, PooledSlopes
from jaxcens.core.parts.limit import UnknownLimit
from jaxcens.core.parts.moving_average import MovingAverage
from jaxcens.core.parts.noise import MeasurementNoise
from jaxcens.core.parts.offset import Offset
from jaxcens.core.parts.outliers import Outliers
from jaxcens.core.parts.power import Power
from jaxcens.core.parts.regression import Regression
from jaxcens.core.parts.slow import SlowProcess
from jaxcens.core.parts.smooths import Smooths
from jaxcens.core.parts.student import StudentInnovations

for _kind in (
    *(Regression, Offset, Autoregression, MovingAverage, MeasurementNoise, StudentInnovations),
    *(Outliers, SlowProcess, ChangingSd, Power, PooledIntercepts, PooledSlopes, Smooths),
    UnknownLimit,
):
    register(_kind)
