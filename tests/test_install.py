"""Install into a fresh environment, and do the main job outside the checkout."""

import json
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("as_a_user_compiles")]


def test_wheel_and_git_url(tmp_path):
    def run(*command):
        return subprocess.check_output(list(map(str, command)), cwd=tmp_path, text=True)

    venv.create(tmp_path / "env", with_pip=True)
    tools = tmp_path / "env" / ("Scripts" if sys.platform == "win32" else "bin")
    run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
    sources = [*tmp_path.glob("*.whl"), *[f"git+{ROOT.as_uri()}"] * (ROOT / ".git").exists()]
    assert sources[0].suffix == ".whl"
    for source in sources:
        run(tools / "python", "-m", "pip", "install", "-q", source)
        run(tools / "jaxcens", "example")
        arguments = ("log(conc) ~ trend(date)", "--time", "date", "--json", "--out", "fit.nc")
        printed = run(
            tools / "jaxcens", "fit", "simulated_river.csv", *arguments, "--report", "r.html"
        )
        assert -9 < json.loads(printed)["summary"][-1]["mean"] < -2
        assert list((tmp_path / "env").rglob("jaxcens/py.typed"))
        run(tools / "python", "-m", "pip", "uninstall", "-qy", "jaxcens")
