"""Stored shards stay valid after a change of code that does not change their values."""

import ast
import shutil
import sys
from dataclasses import replace

import pytest

import kept_shards
import pvf
from kept_shards import COMMAND, RESULTS
from pvf.study.config.model import Config
from pvf.study.datasets import CERVICAL_FILE, load
from pvf.study.sweep import fingerprint
from pvf.study.sweep.fingerprint import LIBRARY, dependencies, library_code, module_code, tree_hash
from pvf.study.sweep.plan import make_plan
from pvf.study.sweep.table_facts import TableFacts

STUDIES = ["synthetic", "real", "guided", "method", "measure"]
SOURCE = """
import math
class A: pass
def f(x, *, scale=2.0):
    names = {**x, "a": None}
    if x:
        y = 1
        return f"{x!r:>{scale}} é" "more", -0.5, names
"""


def source_hash(source):
    return tree_hash(ast.parse(source))


@pytest.mark.parametrize("study", kept_shards.listed())
def test_todays_code_is_listed(study):
    assert kept_shards.todays_code(study) in kept_shards.listed()[study], (
        f"The code that computes {study} shards has changed, so every user's sweep would run again. Run: {COMMAND}"
    )


@pytest.mark.parametrize("study", STUDIES)
def test_todays_code_gives_the_stored_values(study):
    faults, compared = kept_shards.differences(study)
    assert faults == [], f"If that is meant, run: {COMMAND} --values-changed {study}"
    assert compared >= 6


@pytest.mark.parametrize("name", sorted(LIBRARY.keys() - {"pvf.InputError", "pvf.PVFWarning", "pvf.load_split"}))
def test_each_part_of_the_library_gives_its_stored_values(name):
    assert name in kept_shards.listed()
    assert kept_shards.differences(name)[0] == [], f"If that is meant, run: {COMMAND} --values-changed {name}"


def test_a_part_of_the_library_that_gives_other_values_is_not_listed(monkeypatch):
    monkeypatch.setattr(pvf, "intervention_efficiency", lambda *rows, capacity: 1.0, raising=False)
    assert "gives [1.0, 1.0]" in kept_shards.differences("pvf.intervention_efficiency")[0][0]


@pytest.mark.parametrize("imported", ["pvf.select", "pvf.selection.selector.select", "pvf.selection.select"])
def test_a_module_can_move_without_changing_the_hash_in_users_shards(monkeypatch, imported):
    monkeypatch.setitem(LIBRARY, "pvf.select", "pvf.selection.aggregation")
    monkeypatch.setitem(fingerprint._listed(), "pvf.select", ["the first", module_code(LIBRARY["pvf.select"])])
    assert library_code([imported]) == {"pvf.select": "the first"}


def test_earlier_shards_are_reused_only_by_listed_code():
    part, codes = kept_shards.parts("synthetic")[0], kept_shards.listed()["synthetic"]
    listed, edited = (replace(part, settings=part.settings | {"code": code}) for code in (codes[-1], "a local edit"))
    assert (len(listed.missing(RESULTS)), len(edited.missing(RESULTS))) == (0, 4)


def test_guided_shards_have_their_own_list(monkeypatch):
    part = kept_shards.parts("guided")[0]
    stored = kept_shards.listed()["guided"][0]
    later = replace(part, settings=part.settings | {"code": "later"})
    monkeypatch.setitem(fingerprint._listed(), "real", [stored, "later"])
    assert later.missing(RESULTS)
    monkeypatch.setitem(fingerprint._listed(), "guided", [stored, "later"])
    assert not later.missing(RESULTS)


def test_the_hash_is_the_same_on_every_python():
    assert source_hash(SOURCE) == "85dee9e7e1224837"


@pytest.mark.parametrize("default", [0, False, -1, "", "plain", ast.Load()])
def test_a_field_that_a_later_python_adds_does_not_change_the_hash(monkeypatch, default):
    tree = ast.parse(SOURCE)
    for kind in (ast.Import, ast.FunctionDef, ast.Name, ast.keyword):
        monkeypatch.setattr(kind, "_fields", (*kind._fields, "added"))
        monkeypatch.setattr(kind, "added", default, raising=False)
    assert tree_hash(tree) == "85dee9e7e1224837"


@pytest.mark.parametrize(
    ("since", "one", "other"), [((3, 12), "def f[T](): T", "def f[U](): T"), ((3, 15), "import a", "lazy import a")]
)
def test_new_syntax_counts_where_it_is_used(since, one, other):
    if sys.version_info < since:
        pytest.skip(f"needs Python {since}")
    assert source_hash(one) != source_hash(other)


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("import math", '"""A docstring."""\n\nimport math  # a comment', True),
        (": pass", ':\n    """Nothing."""', True),
        ("(x, *, scale=2.0):", "(\n    x: dict,\n    *,\n    scale: float = 2.00,\n) -> tuple:", True),
        ('é" "more"', 'émore"', True),
        ('"a"', "('a')", True),
        ("2.0", "2", False),
        ("None", "0", False),
        ("-0.5", "0.5", False),
        ("*, ", "", False),
        ("!r", "", False),
        ('"a"', 'b"a"', False),
        ("        return", "    return", False),
    ],
)
def test_the_hash_follows_meaning(old, new, same):
    assert old in SOURCE
    assert (source_hash(SOURCE.replace(old, new)) == source_hash(SOURCE)) == same


MESSAGES = """
NOTICE = "a public constant"
def f(x):
    key = "a key"
    if x < 0:
        raise ValueError(f"column {x} is wrong. {NOTICE} {key}" + (" again" if x else ""), "data")
    warn("one warning", UserWarning)
    warn(f"another, of {x}")
    return {key: "a result"}
"""


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("one warning", "other words", True),
        ("another, of {x}", "of {2 * x:.1f} patients", True),
        (" again", " once more", True),
        ("is wrong", "is not right", True),
        ("column {x}", "the column {x!r}", True),
        ("a public constant", "what another module may use", False),
        ("a key", "another key", False),
        ("a result", "another result", False),
        ('"data"', '"other data"', False),
        ("x < 0", "x < 1", False),
        ("ValueError", "TypeError", False),
        ("UserWarning", "DeprecationWarning", False),
    ],
)
def test_text_that_is_only_raised_or_warned_does_not_count(old, new, same):
    assert old in MESSAGES
    assert (source_hash(MESSAGES.replace(old, new)) == source_hash(MESSAGES)) == same


def test_packages_and_late_imports_are_followed():
    found = dependencies("pvf.study.sweep.compute_synthetic")
    assert {
        "pvf",
        "pvf.study.protocols",
        "pvf.study.protocols.synthetic",
        "pvf.study.protocols.synthetic.reference",
    } <= found
    assert "pvf.selection.search" not in found


@pytest.mark.parametrize("missing", ["drop", "impute"])
@pytest.mark.parametrize("keep", [False, True])
def test_what_is_known_of_the_cervical_table_without_its_file(tmp_path, data_file, missing, keep):
    entry = {"builtin": "cervical", "missing": missing, "keep_diagnoses": keep}
    dataset = load(entry | {"path": data_file(CERVICAL_FILE)}).dataset
    known = TableFacts.remembered(tmp_path, entry)
    assert (known.digest, known.rows) == (dataset.digest, len(dataset.positive))


def test_the_cervical_data_stays_in_the_plan_while_its_shards_are_enough(tmp_path, monkeypatch):
    monkeypatch.setenv("PVF_DATA_DIR", str(tmp_path))
    shutil.copytree(RESULTS, tmp_path / "results")

    def planned(subsets):
        real = {"max_subsets": subsets, "datasets": {"cervical": {"builtin": "cervical"}}}
        plan = make_plan(Config.parse({"results": str(tmp_path / "results"), "synthetic": None, "real": real}))
        return list(plan.datasets), list(plan.stored_only), list(plan.left_out)

    assert planned(1) == (["cervical"], ["cervical"], [])
    assert planned(2) == ([], [], ["cervical"])
