"""The commands under Windows' rules for files and text. These are simulated: nothing here runs on Windows."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from pvf._utils.files import write_text

AS_ON_WINDOWS = """
import builtins, errno, fcntl, os, runpy, sys, warnings

def fsync(descriptor):
    if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
        raise OSError(errno.EBADF, "Bad file descriptor")

def unless_open(function):
    def checked(*paths, **options):
        open_files = {os.path.realpath(f"/proc/self/fd/{name}") for name in os.listdir("/proc/self/fd")}
        if open_files & set(map(os.path.realpath, paths)):
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        return function(*paths, **options)
    return checked

def import_without_posix(name, importer=None, *rest, real=builtins.__import__, **options):
    if name in ("fcntl", "grp", "pwd", "resource", "termios") and importer["__name__"].startswith("pvf"):
        raise ModuleNotFoundError(name)
    return real(name, importer, *rest, **options)

os.fsync, os.replace, os.unlink = fsync, unless_open(os.replace), unless_open(os.unlink)
builtins.__import__ = import_without_posix
del os.fork, os.getuid, os.killpg, os.sched_getaffinity
warnings.filterwarnings("error", category=EncodingWarning, module="pvf")  # a file opened in the locale's code page
sys.stdout.reconfigure(encoding="cp1252")
from pvf.cli import main
main()
"""


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="the simulation needs Linux")
def test_a_model_is_saved_used_and_validated(cohort, tmp_path):
    def run(*arguments):
        command = [sys.executable, "-X", "warn_default_encoding", "-c", AS_ON_WINDOWS, *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout

    table = cohort.rename(columns={"age": "věk"}).assign(patient_id=[f"Łukasz {at}" for at in range(len(cohort))])
    table.to_parquet(tmp_path / "cohort.parquet")
    (tmp_path / "pool.yaml").write_bytes("pool: {estimator: sklearn.linear_model.LogisticRegression} # ř".encode())
    outcome = "--target", "outcome", "--positive", "yes"
    run("select", "cohort.parquet", *outcome, "--pool", "pool.yaml", "--repeats", "0", "--out", "chosen")
    assert "věk" in (tmp_path / "chosen/report.html").read_text("utf-8")
    assert "Łukasz 7," in run("predict", "chosen", "cohort.parquet").decode()
    run("validate", "chosen", "cohort.parquet", "--accept", "outcome", "--recalibrate", "--out", "checked")
    assert {"model.json", "report.html"} <= {path.name for path in (tmp_path / "checked").iterdir()}


def test_a_file_that_another_program_has_open_is_named_and_kept(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    write_text(path := tmp_path / "list.csv", "old")
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(PermissionError, match=r"list\.csv cannot be replaced\. If it is open, close it"):
        write_text(path, "new")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
