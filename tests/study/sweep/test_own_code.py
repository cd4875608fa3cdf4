"""Test which edits to a user's modules change the hash of one of their functions."""

import pytest

from pvf import InputError
from pvf.study.sweep.own_code import own_code, searching

FILES = {
    "lab/__init__.py": "VERSION = 1",
    "lab/tools.py": "from . import deep\nimport helper\ndef scale(x): return 2 * x",
    "lab/deep.py": "DEPTH = 3",
    "lab/aside.py": "ASIDE = 4",
    "helper.py": "HELP = 5",
    "patch.py": "PATCHED = 6",
    "other.py": "OTHER = 7",
    "lab/study.py": '''
import numpy as np, math
import logging
import patch
import other
from lab.tools import scale
LIMIT = 10
ASKED = 16
log = logging.getLogger(__name__)
class Registered(Base):
    size = 17
def inner(x):
    if len(x.query("age > @ASKED")):
        raise ValueError("too old")
    return x + 11
class Box:
    size = 12
def draw(x):
    """Draws, with no LIMIT and no method."""
    return np.abs(scale(inner(x))) * Box.size
def method(x): return math.sqrt(x) + other.OTHER + 13
@register
def plugin(x: int): return 14
if __name__ == "__main__":
    print(method(15))
''',
}


def hashed(folder, files, path="lab.study.draw"):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    with searching([str(folder)]):
        return own_code([path])[0][path]


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        *((f"= {number}", "= 0", True) for number in (3, 5, 6, 7, 12)),
        ("VERSION = 1", "VERSION = 2", True),
        ("2 * x", "3 * x", True),
        ("x + 11", "x - 11", True),
        ("np.abs", "np.sign", True),
        ("numpy as np", "cupy as np", True),
        ("return 14", "return 0", True),
        ("ASIDE = 4", "ASIDE = 0", False),
        ("LIMIT = 10", "LIMIT = 0", False),
        ("LIMIT = 10", "LIMIT = 10\nFOLDS: list = [5, {'a': -1}]", False),
        ("LIMIT = 10", "LIMIT = int(10)", True),
        ("ASKED = 16", "ASKED = 0", True),
        ("size = 17", "size = 0", True),
        ("too old", "too young", True),
        ("x: int", "x: float", True),
        ("def method(x)", "def method(x=draw(1))", True),
        ("def method(x)", "def __getattr__(x)", True),
        ("+ 13", "- 13", False),
        ("15", "19", False),
        ("import patch", "import patch, json", False),
        ("import patch", "import patch\nfrom math import *", True),
        ('"""Draws, with no LIMIT and no method."""', "# It draws.", False),
        ("LIMIT = 10", "LIMIT = 10\nfrom scipy import stats\ndef new(): return stats.norm", False),
    ],
)
def test_an_edit_counts_if_the_function_can_reach_it(tmp_path, old, new, counts):
    edited = {name: text.replace(old, new) for name, text in FILES.items()}
    assert edited != FILES
    assert (hashed(tmp_path / "a", FILES) != hashed(tmp_path / "b", edited)) == counts


def test_everything_counts_where_names_are_looked_up(tmp_path):
    source = "def draw(kind): return globals()[kind]()\ndef one(): return {}"
    assert len({hashed(tmp_path / str(n), {"dynamic.py": source.format(n)}, "dynamic:draw") for n in (1, 2)}) == 2


def test_a_name_in_a_parameter_counts(tmp_path):
    hashes = set()
    for limit in (1, 2):
        (tmp_path / "asking.py").write_text(f"LIMIT = {limit}\ndef draw(table, rule): return table.query(rule)")
        with searching([str(tmp_path)]):
            hashes.add(own_code(["asking.draw"], "age > @LIMIT")[0]["asking.draw"])
    assert len(hashes) == 2


def test_libraries_and_absent_modules_have_no_hash():
    assert own_code(["sklearn.tree.DecisionTreeClassifier", "math.sqrt", "nowhere.f", ".f"])[0] == {}


def test_a_syntax_error_names_the_file_and_the_line(tmp_path):
    with pytest.raises(InputError, match=r"helper\.py is not valid Python, on line 1"):
        hashed(tmp_path, FILES | {"helper.py": "def ("})
