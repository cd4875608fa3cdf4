"""What `pvf init` writes can be handed over."""

import ast
import shlex

import pytest
import yaml

from pvf.study.workflow import template
from studies_on_disk import ROOT, dead_ends


def test_the_folder_names_nothing_that_it_lacks(tmp_path):
    template.make_study(tmp_path)
    assert dead_ends(tmp_path) == []
    assert "scripts/export-panel" in dead_ends(ROOT)
    assert "[pools](#pools)" in (tmp_path / "config/README.md").read_text(encoding="utf-8")


def test_only_comments_and_prose_differ_from_the_checkout(tmp_path):
    template.make_study(tmp_path)
    configs = list(tmp_path.rglob("*.yaml"))
    assert {"config.yaml", "quick.yaml", "my_study.yaml"} <= {path.name for path in configs}
    for path in configs:
        assert yaml.safe_load(path.read_bytes()) == yaml.safe_load((ROOT / path.relative_to(tmp_path)).read_bytes())
    assert len({ast.dump(ast.parse((folder / "my_study.py").read_bytes())) for folder in (tmp_path, ROOT)}) == 1


@pytest.mark.parametrize(
    ("requirement", "is_local"),
    [
        ("pvf @ file:///home/a%20b/pvf", True),
        ("pvf @ file:///home/a/pvf-1.0-py3-none-any.whl", True),
        ("git+file:///home/a/pvf@0123abc", True),
        ("pvf @ git+https://example.org/pvf@0123abc", False),
        ("pvf==1.0", False),
    ],
)
def test_a_local_path_is_pointed_out(tmp_path, monkeypatch, requirement, is_local):
    monkeypatch.setattr(template, "_requirement", lambda: requirement)
    notice, written = template.make_study(tmp_path), (tmp_path / "environment.yml").read_text()
    assert bool(notice) == (f"pip wheel --no-deps {shlex.quote(requirement)}" in written) == is_local
    assert yaml.safe_load(written)["dependencies"][-1]["pip"][-1] == requirement
