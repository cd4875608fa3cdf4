"""Stata, SPSS, SAS and ARFF files, and files that are not read."""

import gzip
import io
import pickle
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy.io import arff

from pvf import InputError
from pvf.tables.files import opening as files

LABELS = {"stage": {1: "I", 2: "II", 3: "III"}, "outcome": {1: "no", 2: "yes"}}


@pytest.fixture
def coded(cohort):
    return cohort.assign(**{name: cohort[name].map({v: k for k, v in own.items()}) for name, own in LABELS.items()})


@pytest.fixture
def write(tmp_path):
    def write(kind, table, **options):
        path = tmp_path / f"saved.{kind}"
        if kind == "arff":
            kinds = {name: "numeric" if table[name].dtype.kind in "if" else "string" for name in table}
            header = "".join(f"@attribute {name} {declared}\n" for name, declared in kinds.items())
            path.write_bytes(
                f"@relation r\n{header}@data\n{table.to_csv(index=False, header=False, na_rep='?')}".encode()
            )
        else:
            getattr(pyreadstat, f"write_{kind}")(table, str(path), **options)
        return path

    return write


FORMATS = ["dta", "sav", "xport", "sas7bdat", "arff"]


@pytest.mark.parametrize("kind", FORMATS)
def test_the_same_table_in_any_format(read, write, cohort, kind):
    assert read(write(kind, cohort)).dataset.digest == read(cohort).dataset.digest


def test_spss_portable(read, write, coded):
    np.testing.assert_allclose(
        read(write("por", coded[["age", "crp", "outcome"]]), positive=2).dataset.values, coded[["age", "crp"]]
    )


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_as_pandas_writes_it(read, cohort, version):
    table = cohort.astype({"crp": "float32", "stage": "category", "outcome": "category"})
    table["seen"] = pd.date_range("2020-01-01", periods=240)
    reading = read(lambda file: table.to_stata(file, write_index=False, version=version))
    assert (reading.dataset.digest, reading.dataset.fields[3].levels) == (
        read(cohort).dataset.digest,
        ("Graz", "Köln", "Zürich"),
    )


@pytest.mark.parametrize("kind", ["dta", "sav"])
@pytest.mark.parametrize("positive", ["yes", "2", 2, True])
def test_a_label_is_named_by_its_text_or_its_code(read, write, cohort, coded, kind, positive):
    path = write(kind, coded, variable_value_labels=LABELS)
    reading = read(path, positive=positive)
    assert (reading.dataset.digest, reading.dataset.classes) == (read(cohort).dataset.digest, ("no", "yes"))
    assert read(path, ordinal={"stage": ["III", 2, "1"]}).dataset.fields[-1].levels == ("III", "II", "I")


def test_declared_missing_codes(read, read_new, write, cohort, coded):
    table = coded.assign(crp=coded["crp"].fillna(-9), stage=coded["stage"].mask(coded.index == 0, 9))
    labels = LABELS | {"stage": LABELS["stage"] | {9: "Refused"}}
    ranges = {"crp": [{"lo": -99, "hi": -1}], "stage": [9]}
    reading = read(write("sav", table, variable_value_labels=labels, missing_ranges=ranges))
    assert reading.dataset.digest == read(cohort.assign(stage=cohort["stage"].mask(cohort.index == 0))).dataset.digest
    new = read_new(reading, "crp,stage\n-5,9\n3.5,Refused\n1,2\n2,III\n", "crp", "stage")
    np.testing.assert_array_equal(new.values, [[np.nan, np.nan], [3.5, np.nan], [1, 1], [2, 2]])


def test_statas_own_missing_values(read, write, cohort):
    table = cohort.assign(crp=cohort["crp"].astype(object).fillna("a"))
    path = write("dta", table, missing_user_values={"crp": ["a"]}, variable_value_labels={"crp": {"a": "refused"}})
    assert read(path).dataset.digest == read(cohort).dataset.digest


def test_labels_of_every_sort(read, write, cohort):
    columns = {
        "pain": range(11),
        "twice": [1, 2, 3],
        "encoded": [1, 2, 3],
        "visits": [0, 1, 2, 3, 4, 5, 6],
        "rank": [1, 2, 3],
    }
    table = cohort[["age", "outcome"]].assign(**{name: np.resize(cells, 240) for name, cells in columns.items()})
    labels = {
        "pain": {0: "none", 10: "worst"},
        "twice": {1: "Other", 2: "Own", 3: "Other"},
        "encoded": {1: "10", 2: "2", 3: "35"},
        "visits": {6: "Don't know"},
        "rank": {1: "low", 2: "fair", 3: "high"},
    }
    reading = read(write("sav", table, variable_value_labels=labels, variable_measure={"rank": "ordinal"}))
    assert [field.kind for field in reading.dataset.fields[1:]] == [
        "numeric",
        "nominal",
        "numeric",
        "numeric",
        "ordinal",
    ]
    assert reading.dataset.values[:3, 1:].T.tolist() == [[0, 1, 2], [0, 1, 2], [10, 2, 35], [0, 1, 2], [0, 1, 2]]
    (question,) = reading.questions
    assert "--missing visits=6" in question


def test_a_new_file_with_other_codes_for_the_same_labels(read, read_new, write, coded):
    reading = read(write("dta", coded, variable_value_labels=LABELS))
    new = pd.DataFrame({"stage": [1, 2]})
    path = write("dta", new, variable_value_labels={"stage": {1: "II", 2: "III"}})
    assert read_new(reading, path, "stage").values.tolist() == [[1], [2]]
    (question,) = read_new(
        reading, write("dta", new, variable_value_labels={"stage": {1: "I", 2: "IV"}}), "stage"
    ).questions
    assert "holds 'IV' in 1 of 2 rows" in question


def test_sas_formats(read, write, cohort, coded, monkeypatch):
    path = write("xport", coded, variable_format={"stage": "STAGEF8.", "outcome": "YESNO3.", "crp": "BEST12."})
    (question,) = read(path, positive=2).questions
    assert "'stage' is read as numbers, but it has the SAS format STAGEF" in question
    # Only SAS itself can write a catalog, so reading one is mocked.
    catalog = SimpleNamespace(value_labels={"STAGEF": LABELS["stage"], "YESNO": LABELS["outcome"]})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda path: (None, catalog))
    path.with_name("formats.sas7bcat").touch()
    assert read(path).dataset.digest == read(cohort).dataset.digest


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize(
    ("limit", "value"), [("MAX_ROWS", 239), ("MAX_BYTES", 99), ("MAX_CELLS", 99), ("MAX_COLUMNS", 5)]
)
def test_size_limits(read, write, cohort, monkeypatch, kind, limit, value):
    monkeypatch.setattr(files, limit, value)
    with pytest.raises(InputError, match="the limit is"):
        read(write(kind, cohort))


@pytest.mark.parametrize("kind", FORMATS[:4])
def test_a_truncated_file(read, write, cohort, kind):
    content = write(kind, cohort).read_bytes()
    with pytest.raises(InputError, match="not a valid"):
        read(content[: len(content) * 2 // 3 | 1])


def test_a_transport_file_with_two_tables(read, write, cohort):
    content = write("xport", cohort).read_bytes()
    with pytest.raises(InputError, match="several tables"):
        read(content + content[240:])


def test_the_made_up_cases(read, cases):
    assert len({read(cases / f"small.{kind}", positive="1").dataset.digest for kind in ("dta", "sav", "xpt")}) == 1
    theirs, ours = arff.loadarff(cases / "small.arff")[0], read(cases / "small.arff")
    assert (ours.dataset.values == np.c_[theirs["age"], theirs["sex"] == b"m"]).all()
    assert (ours.dataset.positive == (theirs["outcome"] == b"yes")).all()


WEKA = """% A title, with commas
and a line that lacks its mark
@RELATION 'a study'

@ATTRIBUTE 'age in years'\tREAL
@attribute grade{0,1, 2}
@attribute "town" {'Bad Ischl','St. John\\'s', Köln}
@attribute seen date "yyyyMMdd"
@attribute outcome {no,yes}
@DATA
61,2,'Bad Ischl',200101,yes
% a remark
?, 1,\t'St. John\\'s',200102,no % another
45,0,,Köln,200103,\tno,
{0 70, 2 Köln, 3 200104, 4 yes}
"""


def test_arff_as_it_is_published(read):
    reading = read(WEKA)
    assert [field.levels for field in reading.dataset.fields] == [
        (),
        ("0", "1", "2"),
        ("Bad Ischl", "Köln", "St. John's"),
    ]
    np.testing.assert_array_equal(reading.dataset.values, [[61, 2, 0], [np.nan, 1, 2], [45, 0, 1], [70, 0, 1]])
    assert reading.dataset.positive.tolist() == [True, False, False, True]


@pytest.mark.parametrize(
    ("row", "message"), [("1,2", "line 16 has 2 cells"), ("1,2,Köln,1,no,{3}", "a weight"), ("{9 1}", "sparse row")]
)
def test_arff_refused(read, row, message):
    with pytest.raises(InputError, match=message):
        read(WEKA + row)


def zipped(name):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(name, "a,outcome\n1,yes\n")
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"a,outcome\n1,yes\n", mtime=0), "CSV UTF-8"),
        (zipped("table.csv"), "CSV UTF-8"),
        (zipped("word/document.xml"), "CSV UTF-8"),
        (pickle.dumps([1, 2]), "CSV UTF-8"),
        (b"%PDF-1.7\n%\xe2\xe3", "CSV UTF-8"),
        (b"SQLite format 3\0", "CSV UTF-8"),
        (np.random.default_rng(0).bytes(3000), "CSV UTF-8"),
        (np.arange(500).tobytes(), "CSV UTF-8"),
        (b"<html><table>\n<tr><td>outcome\n<tr><td>yes", "one column only"),
        (b'[\n{"age": 61, "outcome": "yes"},\n{"age": 70, "outcome": "no"}\n]', "quotation mark|no column 'outcome'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("kind", "form", "is_date"),
    [
        *(("dta", form, True) for form in ("%td", "%tddd/nn/CCYY", "%-tdMon_DD", "%tm", "%tcHH:MM", "%d")),
        *(("sav", form, True) for form in ("EDATE10", "MOYR8", "QYR6", "WKYR8", "YMDHMS19")),
        *(("xport", form, True) for form in ("DDMMYYP10.", "MONYY7.", "WORDDATE18.", "E8601DA10.", "YYQ6.")),
        ("dta", "%10.2f", False),
        ("sav", "F8.2", False),
        ("xport", "BEST12.", False),
    ],
)
def test_a_date_is_known_by_the_format_that_the_file_declares(read, write, cohort, rng, kind, form, is_date):
    table = cohort[["age", "outcome"]].assign(seen=rng.integers(500, 700, 240).astype(float))
    reading = read(write(kind, table, variable_format={"seen": form}))
    assert reading.left_out == ({"seen": "a date or time"} if is_date else {})


def test_the_made_up_statistical_files(read, cases):
    assert read(cases / "styled_date.dta", target="event", positive=1).left_out == {"seen": "a date or time"}
    tablets = read(cases / "recoded.sav", target="event", positive=1).dataset.values[:5, 1]
    np.testing.assert_array_equal(tablets, [1, 3, 5, 7, np.nan])
