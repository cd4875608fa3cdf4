"""How scripts/setup chooses a Python, and what it says when it cannot install. The Pythons here are stand-ins."""

import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# It answers the check of its version, gives its own path, makes a .venv that holds itself, and runs "pip".
PYTHON = """#!/bin/sh
case "$*" in
*version_info*) exit {is_old} ;;
*venv*) mkdir -p .venv/bin && cp "$0" .venv/bin/python ;;
*"pip install"*) echo "$PIP_SAYS"; test -z "$PIP_SAYS" ;;
*) echo "$0" ;;
esac
"""


@pytest.fixture
def set_up(tmp_path):
    for folder in "scripts", "bin":
        (tmp_path / folder).mkdir()
    for name in "scripts/setup", "pyproject.toml", "constraints.txt":
        shutil.copy(ROOT / name, tmp_path / name)
    for tool in "bash", "cat", "cksum", "cp", "dirname", "grep", "mkdir", "sed", "tail", "touch":
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))

    def set_up(old, new, **environment):
        for name in (*old, *new):
            (tmp_path / "bin" / name).write_text(PYTHON.format(is_old=int(name in old)))
            (tmp_path / "bin" / name).chmod(0o755)
        environment["PATH"] = str(tmp_path / "bin")
        done = subprocess.run([tmp_path / "scripts/setup"], env=environment, capture_output=True, text=True)
        return done.stderr if done.returncode else Path((tmp_path / ".venv/made-with").read_text().strip()).name

    return set_up


def test_another_python_is_taken_if_python3_is_too_old(set_up):
    assert "No Python" in set_up(["python3", "python3.9"], [])
    assert set_up([], ["python3.13"]) == "python3.13"
    assert set_up([], ["python3"]) == "python3.13"  # the environment keeps its interpreter
    assert "python3.9 is too old" in set_up([], [], PYTHON="python3.9")


@pytest.mark.parametrize(
    ("log", "needs_one"),
    [
        ("error: command 'gcc' failed: No such file or directory", True),
        ("building 'immutables._map' extension\nerror: [Errno 2] No such file or directory: 'gcc'", True),
        ("xcrun: error: invalid active developer path", True),
        ("fatal error: Python.h: No such file or directory", True),
        ("Could not fetch URL", False),
    ],
)
def test_a_missing_compiler_is_named(set_up, log, needs_one):
    said = set_up([], ["python3"], PIP_SAYS=f"{log}\nERROR: Failed building wheel for immutables")
    assert ("immutables needs a C compiler" in said) == needs_one
    assert "install.log" in said
