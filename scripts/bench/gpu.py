"""Compile every sampler for an H100, with none present, and count what a kept sweep launches.

It needs the extra jaxcens[cuda-check], and JAX_PLATFORMS=cpu.
"""

import dataclasses
import re
import types
from collections import Counter
from typing import Any
from unittest import mock

import jax
import numpy as np
import pandas as pd
from jax.experimental import topologies

import jaxcens as jc
from jaxcens.analysis.likelihood import ascent, estimation
from jaxcens.base.settings import Settings
from jaxcens.core.sampler import driver
from jaxcens.core.tunings.compiling import Program, double_precision, with_options
from jaxcens.io.data.arrange import arrange
from jaxcens.io.formulas.terms.gp import GaussianProcess
from jaxcens.run import machine, runner
from jaxcens.run.preparation import prepare

_MEMORY, _CHAINS = 80 * 10**9, 4096
_CARD = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "shared_memory_per_core": 228 * 1024,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": _MEMORY,
    "memory_bandwidth": 3350 * 10**9,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 9 }",
}
_TARGET = (
    f"gpu_device_info {{ {' '.join(f'{name}: {value}' for name, value in _CARD.items())} }} "
    'platform_name: "CUDA" dnn_version_info { major: 9 } runtime_version { major: 13 } '
    'device_description_str: "NVIDIA H100 80GB HBM3"'
)
_LAUNCHED = {"fusion", "copy", "custom-call", "sort"}


def samplers() -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """The data and options of each. The first is like the cloud ceiling series."""
    rows = np.arange(716)
    sim = jc.simulate(716, beta=0, sigma2=1, rho=[0.74, 0.16], side="right", replicates=None)
    y, w = sim.y, sim.latent
    curves = pd.DataFrame(GaussianProcess().columns(rows * 1.0))
    every = {"y": jc.censor(w, y.right, "estimate", "right"), "time": rows**1.2, "group": rows % 4}
    return {
        "exact": ({"y": y}, {"order": 2}),
        "gda-msm": ({"y": y}, {"order": 2, "method": "gda-msm"}),
        "90% missing": ({"y": np.where(rows % 10, np.nan, w)}, {}),
        "noise": ({"y": y, "noise": True}, {}),
        "outliers": ({"y": y, "noise": True}, {"outliers": True}),
        "slow": ({"y": y, "noise": True}, {"slow": True}),
        "power": ({"y": jc.censor(np.exp(w), y.right, side="right").boxcox()}, {}),
        "moving average": ({"y": y}, {"ma": 1}),
        "changing sd": ({"y": y, "sigma": rows}, {}),
        "slopes and offset": (
            {"y": y, "group": rows % 4, "slopes": rows, "offset": w / 9},
            {"pooled": True},
        ),
        "correlated slopes": (
            {"y": y, "group": rows % 4, "slopes": rows},
            {"pooled": True, "correlated": True},
        ),
        "random walk": ({"y": y}, {"random_walk": True}),
        "seasonal": ({"y": y}, {"seasonal": 12}),
        "a lag, a censored predictor": (
            {"y": y, "X": {"x": jc.censor(np.sin(rows**2.0), limit=-0.5)}},
            {"lagged": 1},
        ),
        "gp": ({"y": y, "X": curves, "smooths": {"gp": range(1, curves.shape[1] + 1)}}, {}),
        "every extension": (every, {"innovations": "t", "pooled": True}),
    }


def _compiled(program: Program, fixed: tuple[Any, ...], arrays: tuple[Any, ...]) -> str:
    topology = topologies.get_topology_desc("h100", "cuda", target_config=_TARGET, topology="1x1x1")
    sharding = jax.sharding.SingleDeviceSharding(topology.devices[0])
    shapes = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding), arrays
    )
    return with_options(program.lower(*fixed, *shapes)).as_text()


def maximum_likelihood_texts(data: dict[str, Any], options: dict[str, Any]) -> list[str]:
    """The likelihoods of 64 series with their gradients, and optax's step."""
    with double_precision():
        _, series, form, free, sites = estimation.arguments(
            [arrange(**data)] * 64, Settings(**options)
        )
        step = ascent.first_search(np.asarray(free)), free[:, 0], free, np.array(1e-6)
        return [
            _compiled(estimation.heights, (True,), (series, form, free, sites)),
            _compiled(ascent.advance_each, (), step),
        ]


def compiled_text(data: dict[str, Any], options: dict[str, Any]) -> str:
    """With the program, the batch and the compiler options that the runner would choose."""
    settings = Settings(chains=_CHAINS, draws=100, dtype="float32", store=(), **options)
    card = types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": _MEMORY})
    rows = arrange(**{name: value for name, value in data.items() if name != "smooths"})
    rows = dataclasses.replace(rows, smooths=data.get("smooths", {}))
    with double_precision():
        with mock.patch.object(machine, "devices", lambda: [card]):
            run = runner.Run(prepare([rows], settings), settings, np.arange(1), 1)
        arrays = *run.arguments(run.batches()[0]), driver.Chunk(*np.ones(3, np.int32))
        # With room for one draw, the compiler would remove the loop that `launches` looks for.
        variant = run.variant._replace(block=max(run.variant.block, 2))
        return _compiled(driver.advance, (variant,), arrays)


def launches(text: str) -> dict[str, int]:
    """Kernels as written and as launched, and the conditions that the host must read.

    A conditional counts as its longest branch, and a loop of unknown length as one turn.
    """
    blocks = re.findall(r"^(ENTRY )?%?([\w.-]+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S)
    bodies = {name: body.splitlines() for _, name, body in blocks}

    def operation(line: str) -> str:
        return found[1] if (found := re.search(r" ([a-z-]+)\((?:%|\))", line)) else ""

    def called(line: str) -> list[str]:
        listed = re.findall(r"(?:body|to_apply|_computations?)=(\{[^}]*\}|%?[\w.-]+)", line)
        return [name for part in listed for name in re.findall(r"[\w.-]+", part)]

    def count(name: str) -> Counter[str]:
        total: Counter[str] = Counter()
        for line in bodies[name]:
            if (kind := operation(line)) in _LAUNCHED:
                total.update(["kernels", "launches"])
            elif kind in ("while", "conditional", "call"):
                inner = max(map(count, called(line)), key=lambda found: found["launches"])
                turns = re.search(r'known_trip_count":\{"n":"(\d+)"', line)
                inner["launches"] *= int(turns[1]) if turns else 1
                inner["conditions"] += kind != "call" and not turns
                total += inner
        return total

    def inside(name: str, kind: str) -> str:
        """The busiest of the blocks that this one's loops or conditionals run."""
        names = [n for line in bodies[name] if operation(line) == kind for n in called(line)]
        return max(names, key=lambda inner: count(inner)["kernels"])

    # The driver loops over draws, and within that over a draw's sweeps.
    draw = inside(next(name for entry, name, _ in blocks if entry), "while")
    sweep = count(inside(draw, "while"))
    kept = count(draw)
    return {
        "kernels in a sweep": sweep["kernels"],
        "launches in a sweep": sweep["launches"],
        "conditions in a sweep": sweep["conditions"],
        "kernels to keep a draw": kept["kernels"] - sweep["kernels"],
        "conditions to keep a draw": kept["conditions"] - sweep["conditions"],
    }


def measure() -> pd.DataFrame:
    rows = {name: launches(compiled_text(*sampler)) for name, sampler in samplers().items()}
    return pd.DataFrame.from_dict(rows, "index")
