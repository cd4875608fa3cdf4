"""From a wheel and from a git URL, in a new environment outside the checkout."""

import os
import re
import subprocess
import sys
import venv

import pytest

from studies_on_disk import ROOT, dead_ends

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
    pip = [tmp_path / "env/bin/pip", "install", "--quiet", "--no-compile", "--constraint", ROOT / "constraints.txt"]
    subprocess.run([*pip, requirement], check=True)
    commands = "pvf init study && cd study && snakemake -j 2 --configfile config/quick.yaml"
    environment = {"PATH": f"{tmp_path / 'env/bin'}:/usr/bin:/bin", "HOME": str(tmp_path)}
    kept = {name: value for name, value in os.environ.items() if name.startswith(("OPENBLAS", "PVF_OFFLINE"))}
    subprocess.run(commands, shell=True, cwd=tmp_path, env=environment | kept, check=True)
    assert "Findings" in (tmp_path / "study/results-quick/report.html").read_text()
    assert dead_ends(tmp_path / "study") == []

    # Both sources are on this machine, so environment.yml says how to hand the same version over.
    advice = (tmp_path / "study/environment.yml").read_text().splitlines()
    wheel = re.search(r"\./\S+\.whl", advice[2])[0]
    handed_over = f"{advice[1].lstrip('#')} && pip install --no-deps --force-reinstall {wheel}"
    subprocess.run(handed_over, shell=True, cwd=tmp_path / "study", env=os.environ | environment, check=True)
