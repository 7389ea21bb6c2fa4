"""Measure jaxcens against C, NumPyro's NUTS and JAGS, and against itself as problems grow.

It needs the extra jaxcens[benchmark], a C compiler, and a machine with nothing else to do.
"""

import argparse
import os
import platform
import warnings
from pathlib import Path

import jax

from bench import c_peer, first_answer, further, gpu, network, scaling, throughput, trend
from jaxcens.run.machine import core_count

PARTS = (
    *("memory", "c", "throughput", "first-answer", "mixing", "costs"),
    *("sweeps", "waits", "reading", "noise", "trend", "avx2", "seeds", "growth", "choptank"),
    *("network", "maxima", "further", "further-coverage", "further-growth"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the real series")
    parser.add_argument("--parts", nargs="+", choices=(*PARTS, "gpu"), default=PARTS)
    parser.add_argument(
        "--case", default="", help="throughput, further: only cases with this in the name"
    )
    parser.add_argument("--chains", type=int, default=32)
    parser.add_argument("--runs", type=int, default=5, help="on the short series")
    parser.add_argument("--dtype", default="float64")
    parser.add_argument("--patience", type=float, default=40, help="seconds for JAGS to start")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # of convergence, and of noise
    os.environ["JAXCENS_CACHE"] = "off"  # so that compiling can be timed
    data = options.data
    parts = {
        "memory": scaling.memory,
        "c": lambda: c_peer.measure(data, options.chains, options.runs),
        "throughput": lambda: throughput.measure(
            data, options.chains, options.dtype, options.case, options.patience, options.runs
        ),
        "first-answer": lambda: first_answer.measure(data, options.runs),
        "reading": first_answer.reading,
        "trend": lambda: trend.against_c(options.runs),
        "avx2": lambda: trend.without_avx512(options.runs),
        "seeds": trend.between_seeds,
        "growth": trend.growth,
        "choptank": lambda: trend.choptank(data),
        "network": network.measure,
        "maxima": lambda: scaling.maxima(options.runs),
        "further": lambda: further.against_nuts(options.chains, options.case),
        "further-coverage": further.coverage,
        "further-growth": further.growth,
        "gpu": gpu.measure,
        "noise": scaling.noise,
        "sweeps": scaling.sweeps,
        "waits": lambda: scaling.waits(data),
        "mixing": lambda: scaling.mixing(data),
        "costs": lambda: scaling.costs(data),
    }
    print(f"Python {platform.python_version()}, JAX {jax.__version__}, {core_count()} cores")
    print(f"Devices: {jax.local_devices()}")
    for name in options.parts:
        table = parts[name]()
        print(f"\n{name}\n{table.to_string(float_format='{:.2f}'.format, na_rep='')}", flush=True)
        if "means agree" in table and (table["means agree"] == "NO").any():
            raise SystemExit("The samplers' means disagree, so the speeds cannot be compared.")


if __name__ == "__main__":
    main()
