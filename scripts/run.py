"""Set up a virtual environment, then report on the simulated example or run the tests.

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
        print("Fitting a simulated series, whose true trend is -4.9% a year.", flush=True)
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
