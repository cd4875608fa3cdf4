"""The manual's examples run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from pvf.models.pools.config import PoolFile
from pvf.study.config.model import Config
from pvf.study.sweep.plan import make_plan
from pvf.study.workflow.template import make_study
from studies_on_disk import ROOT

PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    """Python, YAML, and shell blocks that call `pvf select`, `pvf predict` or `pvf validate`, in order."""
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [
        (kind, code)
        for kind, code in blocks
        if kind in ("python", "yaml") or re.search("^pvf (select|predict|validate)", code, re.MULTILINE)
    ]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: str(page.relative_to(ROOT))
)
def test_examples_run(page, cohort, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    cohort.to_csv("cohort.csv", index=False)
    names = {}
    if page.name == "own-study.md":
        make_study(Path())
    for kind, code in examples(page):
        if kind == "python":
            exec(code, names)
            if page.name == "own-study.md":
                Path("my_study.py").write_text(Path("my_study.py").read_text() + code * code.startswith("def "))
                sys.modules.pop("my_study", None)
        elif kind == "yaml" and "pool" in (content := yaml.safe_load(code)):
            assert PoolFile.parse(content).pool
            Path("pool.yaml").write_text(code)
        elif kind == "yaml":
            assert make_plan(Config.parse(content)).parts
        else:
            subprocess.run(["bash", "-ec", code], check=True, capture_output=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for target in re.findall(r"\]\((?!https:)([^)]+)\)", page.read_text()):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings], target
