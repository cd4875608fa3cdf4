import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import pandas as pd

from pvf.study.datasets import CERVICAL_FILE
from pvf.study.workflow.template import make_study
from studies_on_disk import ROOT, Project


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.links, self.text = [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_quick_study_in_a_new_study_folder(tmp_path):
    make_study(tmp_path)
    results = tmp_path / """my 'quick' "results" $(touch pwned)"""
    command = [
        sys.executable,
        "-m",
        "snakemake",
        "-j2",
        "--configfile",
        "config/quick.yaml",
        "--config",
        f"results={results}",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert f"Open {results / 'report.html'}" in done.stderr
    assert not (tmp_path / "pwned").exists()
    listed = subprocess.run([*command, "--list-rules"], cwd=tmp_path, capture_output=True, text=True, check=True)
    described = dict(re.findall(r"^(\w+) \((.+)\)$", listed.stdout, re.MULTILINE))  # each rule has a docstring
    rules = described.keys() - {"all", "picks", "vary_table"}
    assert len(rules) > 10
    assert all(f"rule {rule}:" in done.stderr for rule in rules)

    synthetic, real = (pd.read_csv(results / f"tables/{name}.csv") for name in ("synthetic", "real"))
    assert " ".join(synthetic.columns).startswith(
        "n mu sigma metric repetitions traditional pvf log_loss difference se t p p_holm d_h "
        "tied traditional_first pvf_first"
    )
    assert " ".join(real.columns).startswith(
        "dataset sigma metric splits pvf_wins traditional_wins ties traditional pvf difference se t p p_holm"
    )
    assert (len(synthetic), len(real)) == (28, 14)
    assert synthetic.notna().all(axis=None)
    assert real.notna().all(axis=None)
    assert len(pd.read_parquet(results / "synthetic.parquet")) == 28 * 200

    page = Page(results / "report.html")
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert (
        sum(link.startswith("data:image/png") for link in page.links) == len(list(results.glob("figures/*.png"))) == 12
    )
    rate = synthetic.query("metric == 'ie@0.1'")["traditional"].mean()
    assert f"of the time against {rate:.1%}" in page.text.partition("Traditional selection picks")[0]
    assert f"finds the true pair of features in {rate:.1%}" in page.text
    manual = (ROOT / "docs/results.md").read_text()
    for table in results.glob("tables/*.csv"):
        assert [
            name for name in pd.read_csv(table) if f"`{name.removesuffix('_low').removesuffix('_high')}`" not in manual
        ] == []


def test_snakemakes_own_report(project):
    project.run("--report", "snakemake.html")
    assert "The tie rule changes the answer" in (project.folder / "snakemake.html").read_text()


def test_one_cell_one_repetition_one_subset_and_every_format(tmp_path):
    change = {
        "metrics": ["mcc"],
        "synthetic": {"separations": [3], "sigmas": [0], "repetitions": 1, "engine": "reference"},
        "real": {
            "sigmas": [0.3],
            "max_subsets": 1,
            "flip_probabilities": [0],
            "engine": "exact",
            "datasets": {"NA": None},
        },
        "figures": {"formats": ["pdf", "svg"]},
    }
    project = Project.make(tmp_path, change)
    assert "Warning" not in project.run() + "".join(log.read_text() for log in project.results.glob("logs/**/*.log"))
    assert len(list(project.results.glob("figures/*"))) == 2 * 8
    assert "too few repetitions or subsets to judge" in Page(project.results / "report.html").text
    assert pd.read_csv(project.results / "tables/real.csv")["p"].tolist() == [1]


def test_without_the_cervical_file_the_rest_completes(project):
    output = project.configure({"real": {"datasets": {"cervical": {"builtin": "cervical"}}}}).run()
    assert "'cervical' is left out" in output.rpartition("steps (100%) done")[2]
    assert "cervical was left out" in Page(project.results / "report.html").text


def test_a_later_run_adds_the_cervical_data(project, data_file):
    source = data_file(CERVICAL_FILE)
    entry = {"builtin": "cervical", "subset_size": 100}
    assert project.configure({"real": {"datasets": {"cervical": entry}}}).planned()[0] == 0
    (project.folder / "data").mkdir()
    shutil.copy(source, project.folder / "data")
    assert "6 chunks to compute" in project.run("-j2", "results/tables/real.csv")
    assert "\ncervical," in project.tables()["real.csv"]


def test_stored_shards_are_enough_to_redraw_and_warnings_come_first(tmp_path):
    project = Project.make(tmp_path, {"synthetic": None, "real": {"datasets": {"NA": None}}})
    table = pd.read_csv(tmp_path / "two.csv")
    table = pd.concat([table, table[:30].drop(columns="y")])  # unknown outcomes bring a warning
    table.assign(**{"<b>date": pd.date_range("2020-01-01", periods=len(table))}).to_csv(
        tmp_path / "two.csv", index=False
    )
    assert project.watched("-j2").startswith("Warning: Data set 'my cohort'.")
    tables, figures = project.tables(), project.figures()

    (tmp_path / "two.csv").unlink()
    shards = project.shards()
    printed = project.watched("-j2", "--forceall")
    assert "'my cohort' is shown from its stored shards" in printed
    assert (project.tables(), project.shards()) == (tables, shards)
    assert all(project.figures()[name] > drawn for name, drawn in figures.items())
    page = Page(project.results / "report.html").text
    assert page.index("Warning.") < page.index("Traditional selection picks")
    assert "<b>date" in page

    project.configure({"synthetic": None, "seed": 1})
    assert "two.csv" in project.run(ok=False)
    assert project.tables() == tables
