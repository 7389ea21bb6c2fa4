"""Set up a virtual environment, then fit the simulated examples or run the tests.

Usage: python3 scripts/run.py example | test [pytest's arguments] | docs | lint | gpu
                              | oldest [pytest's arguments]

The environment is .venv, or the folder that JAXCENS_VENV names. Only Python itself is needed.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / os.environ.get("JAXCENS_VENV", ".venv")
TOOLS = VENV / ("Scripts" if os.name == "nt" else "bin")
EXAMPLE = "trend jaxcens/io/files/simulated_river.csv conc --time date --flow flow"
SAMPLER = """import jaxcens as jc
y = jc.simulate(200, beta=2, sigma2=2, rho=0.5, censoring=0.4, replicates=None).y
table = jc.summary(jc.fit(y, chains=16, draws=250), interval="equal")
print(table.assign(truth=[2, 2, 0.5])[["truth", "mean", "lower", "upper", "r_hat"]].round(2))
"""


def run(tool: str, *arguments: str) -> None:
    if status := subprocess.call([TOOLS / tool, *arguments], cwd=ROOT):
        sys.exit(status)


def install(extras: str, *others: str) -> None:
    if not any(TOOLS.glob("pip*")):
        print(f"Setting up {VENV.name}; this takes a minute or two.", flush=True)
        venv.create(VENV, with_pip=True)
    run(
        "python",
        "-m",
        "pip",
        "install",
        "-q",
        "--disable-pip-version-check",
        "-e",
        f".{extras}",
        *others,
    )


def main(task: str = "", *arguments: str) -> None:
    if task == "example":
        install("")
        print("The paper's model, on a simulated series that is 40% censored:", flush=True)
        run("python", "-c", SAMPLER)
        print("\nBuilt on it: a simulated river, whose true trend is -4.9% a year.", flush=True)
        run("jaxcens", *EXAMPLE.split(), "--report", "report.html", *arguments)
        print("The report is in report.html.")
    elif task == "test":
        install("[test]")
        run("pytest", "-q", "-n", "2", "--dist", "loadfile", *arguments)
    elif task == "oldest":
        install("", "-r", ".ci/oldest.txt", "pytest", "pytest-xdist")
        run("pytest", "-q", "-n", "2", "--dist", "loadfile", *arguments)
    elif task == "gpu":
        install("[test,cuda-check]")
        os.environ["JAX_PLATFORMS"] = "cpu"
        run("pytest", "-q", "-n", "2", "-m", "slow", "tests/run/test_h100.py")
    elif task == "docs":
        install("[docs]")
        run("mkdocs", "build", "--strict")
        print("The manual is in site/index.html.")
    elif task == "lint":
        install("[lint]")
        run("ruff", "check")
        run("ruff", "format", "--check")
        run("mypy")
        run("lint-imports")
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    if sys.hexversion < 0x030B0000:
        sys.exit("jaxcens needs Python 3.11 or later; run this with one.")
    main(*sys.argv[1:])
