"""The same posterior in JAGS, with priors too wide to matter in place of the flat ones."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from bench.cases import timed

_MODEL = """
model {
  for (j in 1:k) { beta[j] ~ dnorm(0, 1e-8) }
  precision ~ dgamma(1e-6, 1e-6)
  for (j in 1:p) {
    unit[j] ~ dbeta(trunc((j + 1) / 2), trunc(j / 2) + 1)
    phi[j, j] <- 2 * unit[j] - 1
    shrink[j] <- 1 - phi[j, j]^2
    for (i in 1:(j - 1)) { phi[j, i] <- phi[j - 1, i] - phi[j, j] * phi[j - 1, j - i] }
  }
  for (t in 1:n) {
    mu[t] <- inprod(X[t, ], beta)
    u[t] <- w[t] - mu[t]
  }
  w[1] ~ dnorm(mu[1], precision * prod(shrink))
  for (t in 2:p) {
    for (j in 1:(t - 1)) { part[t, j] <- phi[t - 1, j] * u[t - j] }
    w[t] ~ dnorm(mu[t] + sum(part[t, 1:(t - 1)]), precision * prod(shrink[t:p]))
  }
  for (t in (p + 1):n) { w[t] ~ dnorm(mu[t] + STEADY, precision) }
  for (i in 1:length(row)) { above[i] ~ dinterval(w[row[i]], limit[i]) }
  theta <- c(beta, 1 / precision, phi[p, ])
}
"""


def _dump(values: dict[str, Any]) -> str:
    def written(value: Any) -> str:
        array = np.asarray(value, float)
        cells = ",".join(map(repr, array.ravel("F").tolist())).replace("nan", "NA")
        return f"structure(c({cells}), .Dim = c{array.shape})" if array.ndim == 2 else f"c({cells})"

    return "".join(f'"{name}" <- {written(value)}\n' for name, value in values.items())


def chain(
    arrays: tuple, start: dict[str, Any], draws: int, seed: int, limit: float | None
) -> tuple[np.ndarray, float]:
    """One chain's draws, after a fifth as many for adapting, and the seconds that it all took."""
    lower, upper, X, order = arrays
    rows = np.flatnonzero(np.isinf(lower) != np.isinf(upper))
    data = {"n": len(X), "k": X.shape[1], "p": order, "X": X, "row": rows + 1}
    data |= {"w": np.where(lower == upper, lower, np.nan), "above": np.isinf(upper[rows])}
    data |= {"limit": np.where(np.isinf(upper), lower, upper)[rows]}
    steady = " + ".join(f"phi[p, {j}] * u[t - {j}]" for j in range(1, order + 1))
    stream = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {seed + 1}\n'
    files = {
        "model": _MODEL.replace("STEADY", steady),
        "data": _dump(data),
        "start": _dump(start) + stream,
        "script": 'model in "model"\ndata in "data"\ncompile\nparameters in "start"\ninitialize\n'
        f"update {draws // 5}\nmonitor theta\nupdate {draws}\ncoda *\n",
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        command = ["jags", "script"]
        done, seconds = timed(
            lambda: subprocess.run(command, cwd=folder, capture_output=True, timeout=limit)
        )
        if not Path(folder, "CODAchain1.txt").exists():
            raise RuntimeError(f"JAGS failed: {(done.stdout + done.stderr).decode()}")
        return np.loadtxt(Path(folder, "CODAchain1.txt"))[:, 1].reshape(-1, draws).T, seconds
