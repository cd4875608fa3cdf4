"""Every public name, method and attribute is documented to the numpydoc standard, with examples that run."""

import doctest
import inspect

import pytest
from matplotlib import pyplot
from numpydoc.docscrape import ClassDoc
from numpydoc.validate import validate
from sklearn.linear_model import LogisticRegression

import pvf

OPTIONAL_SECTIONS = {"ES01", "SA01"}  # an extended summary, and See Also


def own_members(public):
    """The public methods and properties that this package defines. scikit-learn documents those that it supplies."""
    for name in dir(public) if inspect.isclass(public) else ():
        member = getattr(public, name)
        function = member.fget if isinstance(member, property) else getattr(member, "func", member)
        is_ours = inspect.isfunction(function) and function.__module__.startswith("pvf.")
        if is_ours and not name.startswith("_"):
            yield name, member


DOCUMENTED = {f"pvf.{name}": getattr(pvf, name) for name in pvf.__all__}
DOCUMENTED |= {f"{path}.{name}": member for path, public in DOCUMENTED.items() for name, member in own_members(public)}


def test_methods_and_properties_are_found():
    assert {"pvf.PVFSearchCV.score", "pvf.Selection.sentences", "pvf.Selection.stability"} < set(DOCUMENTED)


@pytest.mark.parametrize("path", DOCUMENTED)
def test_it_follows_numpydoc(path):
    assert [error for error in validate(path)["errors"] if error[0] not in OPTIONAL_SECTIONS] == []


@pytest.mark.parametrize("path", DOCUMENTED)
def test_its_examples_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(DOCUMENTED[path]), {}, path, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(examples)
    pyplot.close("all")
    assert result.attempted > 0
    assert result.failed == 0


@pytest.mark.parametrize(
    "make",
    [
        lambda X, y: pvf.select([LogisticRegression().fit(X, y)], X, y),
        lambda X, y: pvf.PVFSearchCV(LogisticRegression(), {}, cv=2).fit(X, y),
        lambda X, y: pvf.PVFClassifier().fit(X, y),
    ],
    ids=["Selection", "PVFSearchCV", "PVFClassifier"],
)
def test_every_attribute_is_documented(ward, make):
    made = make(*ward)
    sections = ClassDoc(type(made), config={"show_class_members": False})
    entries = (*sections["Parameters"], *sections["Attributes"])
    documented = {name for entry in entries for name in entry.name.split(", ")}
    assert {name for name in vars(made) if not name.startswith("_")} <= documented
