"""From a wheel and from a git URL, in a new environment outside the checkout."""

import os
import subprocess
import sys
import venv

import pytest

from studies_on_disk import ROOT

pytestmark = pytest.mark.skipif(
    not os.environ.get("PVF_TEST_INSTALL"), reason="installs packages: set PVF_TEST_INSTALL=1"
)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_anywhere(tmp_path, source):
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True)
        (requirement,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env", with_pip=True)
    pip = [tmp_path / "env/bin/pip", "install", "--quiet", "--constraint", ROOT / "constraints.txt"]
    subprocess.run([*pip, requirement], check=True)
    commands = "pvf init study && cd study && snakemake -j 2 --configfile config/quick.yaml"
    environment = {"PATH": f"{tmp_path / 'env/bin'}:/usr/bin:/bin", "HOME": str(tmp_path)}
    kept = {name: value for name, value in os.environ.items() if name.startswith(("OPENBLAS", "PVF_OFFLINE"))}
    subprocess.run(commands, shell=True, cwd=tmp_path, env=environment | kept, check=True)
    assert "Findings" in (tmp_path / "study/results-quick/report.html").read_text()
