"""Labels, the headline metric, a printed width, the LaTeX table, and one method against another."""

import html
import re
import shutil
import subprocess
from contextlib import chdir
from importlib import import_module
from itertools import combinations
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.lines import Line2D
from matplotlib.text import Text
from scipy import stats
from statsmodels.stats.multitest import multipletests

from pvf import InputError
from pvf.study.config.model import Config
from pvf.study.report.catalogue import figures_of
from pvf.study.report.latex import as_text, tabulars
from pvf.study.report.look import METHODS, Look
from pvf.study.report.overview import overviews
from pvf.study.steps import figures
from pvf.study.steps.inputs import read_table
from pvf.study.sweep.job import Job
from pvf.study.sweep.plan import make_plan
from pvf.study.workflow.paths import Paths
from pvf.study.workflow.stamps import plan_steps
from studies_on_disk import TREES, merged

MODULE = """
import numpy as np

def lucky(models, X, y, random_state, tilt=0, mood="calm"):
    return np.random.default_rng(random_state).random(len(models)) + tilt * np.arange(len(models))

def leaves(model, X, y):
    return model.predict(X).mean()

def patchy(model, X, y):
    return np.nan if model.predict(X).sum() % 2 else 1.0

def never(model, X, y):
    return np.nan
"""
GENERATOR = {"generator": "sklearn.datasets.make_classification", "params": {"n_samples": 150, "n_features": 4}}
STUDY = {
    "pvf": {"sets": 5},
    "synthetic": {"separations": [0.5, 1.5, 2.5], "repetitions": 20},
    "real": {
        "partitions": 3,
        "max_subsets": 1,
        "subset_size": 40,
        "folds": 2,
        "guided": True,
        "pool": TREES,
        "datasets": {
            "breast": {"builtin": "breast"},
            "drawn": GENERATOR | {"grid": {"flip_y": [0, 0.2], "class_sep": [1, 2]}},
        },
        "methods": {
            "one": {"function": "printed.lucky"},
            "two": {"function": "printed.lucky", "grid": {"tilt": [0, 1]}},
        },
        "measures": {"flagged": {"function": "printed.leaves"}},
    },
    "figures": {"formats": ["pdf"]},
}
HOSTILE = r"a_b & 50% {x} \y $ # ~ ^ < > $"
LABELS = {
    "one": HOSTILE,
    "two": "*Two <b>bold</b>, with a name that is far too long for one line",
    "drawn": "[Zürich]",
    "flip_y": "Label noise \N{GREEK SMALL LETTER RHO}",
    "flagged": "_Share of the external rows that the chosen model flags",
    "traditional": "[Hold-out]",
}
TWO = ["two (tilt=0)", "two (tilt=1)"]


def against(**named):
    return {"real": {"methods": {name: {"against": others} for name, others in named.items()}}}


def run(change, wanted=lambda key: True):
    """Run some of the study's steps, and return how many chunks it had to compute."""
    config = Config.parse(merged(STUDY, change))
    plan = make_plan(config)
    missing = [(part, part.missing(Path("results"))) for part in plan.needed(picks=True)]
    for part, chunks in missing:
        Job("results", part.source, chunks).redoing().run(1)
    for key, step in plan_steps(config, plan).items():
        if wanted(key):
            function = getattr(import_module(f"pvf.study.steps.{step.module}"), key.partition("/")[0])
            function(Paths(Path("results")), **step.arguments)
    return sum(len(chunks) for _, chunks in missing)


def without_figures(key):
    if key.startswith("figure/"):
        Path(f"results/parts/previews/{key.partition('/')[2]}.png").touch()
    return not key.startswith("figure/")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("printed")
    (folder / "printed.py").write_text(MODULE)
    (folder / "results/parts/previews").mkdir(parents=True)
    with chdir(folder):
        run({}, without_figures)
        yield folder


@pytest.fixture
def study(finished, tmp_path, monkeypatch):
    monkeypatch.chdir(finished)
    shutil.copytree("results", tmp_path / "before")
    yield tmp_path / "before"
    shutil.rmtree(finished / "results")
    shutil.copytree(tmp_path / "before", finished / "results")


def numbers(results):
    return re.findall(r"[-+]?\d\.\d+", (results / "tables/overview.tex").read_text(encoding="utf-8"))


def test_labels_and_a_width_change_no_number_and_stay_text(study):
    assert run({"figures": {"labels": LABELS, "width": 3.3}}, without_figures) == 0
    for table in study.glob("tables/*.csv"):
        assert Path("results/tables", table.name).read_bytes() == table.read_bytes()
    assert numbers(Path("results")) == numbers(study) != []
    page = Path("results/report.html").read_text(encoding="utf-8")
    assert f"<td>{html.escape(HOSTILE)} against [Hold-out]</td>" in page
    assert "<b>" not in page
    assert "flip_y" not in page.partition('<h2 id="provenance"')[0]


def test_the_report_uses_and_defines_only_the_chosen_metric(study):
    assert run({"figures": {"metric": "F1"}}, without_figures) == 0
    before, page = ((folder / "report.html").read_text(encoding="utf-8") for folder in (study, Path("results")))
    assert ("when 10% of the rows" in before, "harmonic mean" in before) == (True, False)
    assert ("Intervention Efficiency" in page, "harmonic mean" in page) == (False, True)
    assert "Under IE" not in page
    scores = pd.read_csv(study / "tables/real_methods.csv").query("metric == 'f1' and method == 'traditional'")
    shown = Path("results/tables/overview.tex").read_text().rpartition("{Traditional} & ")[2].partition(" \\\\")[0]
    assert list(map(float, shown.split(" & "))) == pytest.approx(scores["score"].tolist(), abs=0.0051)


def test_the_table_gives_the_rows_of_a_split(study):
    drawn = {"params": {"n_samples": 200}, "grid": {"flip_y": [0], "class_sep": [1]}}
    run({"real": {"subset_size": [40, 60], "datasets": {"breast": None, "drawn": drawn}}}, without_figures)
    page, latex = (Path("results", name).read_text() for name in ("report.html", "tables/overview.tex"))
    for kind, (small, large) in {"Training": (20, 30), "Validation": (20, 30), "External": (160, 140)}.items():
        assert f"<td>{kind} rows</td><td>{small}</td><td>{large}</td>" in page
        assert f"{{{kind} rows}} & {small} & {large} " in latex


def test_a_hold_out_design_is_described(study):
    run({"real": {"validation_share": 0.25, "noise": "rank", "folds": 5}}, without_figures)
    page = " ".join(Path("results/report.html").read_text().split())
    assert page.count("one stratified hold-out split, in which 25% of the rows validate") == 2
    assert "A split has 30 training, 10 validation and 529 external rows" in page
    assert "hold-out split" not in (study / "report.html").read_text()


def test_splits_on_which_a_measure_is_undefined_are_counted(study, monkeypatch):
    drawn = {}
    monkeypatch.setattr(figures, "save", lambda figure, path, dpi: drawn.update({path.stem: figure}))
    measures = {name: {"function": f"printed.{name}"} for name in ("patchy", "never")}
    run({"real": {"measures": measures}}, lambda key: without_figures(key) or key == "figure/measures_drawn")
    page = Path("results/report.html").read_text()
    counts = pd.read_csv("results/tables/measures.csv").query("metric == 'ie@0.1' and undefined > 0")
    counts = counts.query("method not in ['pvf_best', 'ceiling']")["undefined"]
    assert sorted(map(int, re.findall(r"(\d+) undefined<", page))) == sorted(counts) != []
    assert not re.search(r"\bnan\b", page, re.IGNORECASE)
    labels = [ax.get_ylabel() for ax in drawn["measures_drawn"].axes if ax.get_ylabel()]
    assert labels[:2] == ["flagged", "never\n(undefined in up to\n6 of 6 splits)"]


def test_one_method_against_another(study):
    assert run(against(one=["two"], two=["one", TWO[0]]), without_figures) == 0
    before, table = (pd.read_csv(folder / "tables/own_methods.csv") for folder in (study, Path("results")))
    is_new = table["against"].isin(["one", *TWO])
    assert table[~is_new].reset_index(drop=True).drop(columns="p_holm").equals(before.drop(columns="p_holm"))
    pairs = {*((one, "one") for one in TWO), *(("one", other) for other in TWO), (TWO[1], TWO[0])}
    assert set(zip(table[is_new]["method"], table[is_new]["against"], strict=True)) == pairs

    rows = pd.read_parquet("results/real.parquet")
    means = rows.groupby(["dataset", "metric", "partition"], observed=True)[["one", *TWO]].mean()
    for row in table[is_new].query("se > 0").itertuples():
        mine, other = (means.loc[row.dataset, row.metric][name] for name in (row.method, row.against))
        assert (row.difference, row.p) == pytest.approx(((mine - other).mean(), stats.ttest_rel(mine, other).pvalue))
    for _, family in table.groupby("dataset"):
        once = family[family["against"] != "one"]  # the others mirror the rows of "one"
        assert once["p_holm"].tolist() == pytest.approx(multipletests(once["p"], method="holm")[1])
        assert (
            family.query("against == 'one'")["p_holm"].tolist()
            == once.query("method == 'one' and against in @TWO")["p_holm"].tolist()
        )
    shown = Path("results/report.html").read_text(encoding="utf-8").partition("<details")[0]
    assert "<td>one against two (tilt=1)</td>" in shown


def test_a_method_against_the_built_in_rivals(study):
    rivals = ["log_loss", "brier", "auc", "bootstrap", "random", "guide"]
    assert run(against(one=[*rivals, "traditional"]), without_figures) == 0
    table = pd.read_csv("results/tables/own_methods.csv").query("method == 'one'")
    assert not table.duplicated(["dataset", "against", "metric"]).any()
    assert set(table["against"]) == {*rivals, "traditional", "pvf_cross_fitted", "pvf_guided"}
    rows = pd.read_parquet("results/real.parquet")
    means = rows.groupby(["dataset", "metric", "partition"], observed=True)[["one", *rivals]].mean()
    for row in table[table["against"].isin(rivals)].query("se > 0").itertuples():
        test = stats.ttest_rel(*(means.loc[row.dataset, row.metric][name] for name in ("one", row.against)))
        assert (row.p, row.low, row.independent_units) == pytest.approx(
            (test.pvalue, test.confidence_interval().low, 3)
        )
    assert "<td>one against Log loss</td>" in Path("results/report.html").read_text(encoding="utf-8")


def test_the_latex_of_the_synthetic_study_has_its_hit_rates(study):
    run({"real": None}, without_figures)
    latex = Path("results/tables/overview.tex").read_text()
    rows = pd.read_csv("results/tables/synthetic_methods.csv").query("metric == 'ie@0.1' and method == 'log_loss'")
    for label, column in {"Traditional": "traditional", "Log loss": "difference"}.items():
        line = re.search(rf"^{{{label}}} & (.*)", latex, re.MULTILINE)[1].replace("$-$", "-")
        assert list(map(float, re.findall(r"-?[\d.]+", line))) == pytest.approx(100 * rows[column], abs=0.51)
    assert "{Independent units} & 20 & 20 " in latex


def test_one_table_under_two_names_has_no_table_across_tables(study):
    assert Path("results/tables/defaults.csv").exists()
    run({"real": {"datasets": {"drawn": None, "again": {"builtin": "breast"}}}}, without_figures)
    assert not Path("results/tables/defaults.csv").exists()
    assert all(len(pd.read_csv(table)) for table in Path("results/tables").glob("*.csv"))
    assert "2 variants of 1 table" in Path("results/parts/headlines.txt").read_text()


def test_labels_reach_the_prose(study):
    run(
        {"figures": {"labels": {"traditional": "Plain", "log_loss": "Deviance", "pvf_cross_fitted": "Ours"}}},
        without_figures,
    )
    headlines = Path("results/parts/headlines.txt").read_text()
    assert re.search("In a paired test, Ours .* Deviance", headlines)
    page = Path("results/report.html").read_text(encoding="utf-8").partition('<h2 id="tables"')[0]
    assert not re.search("traditional|log loss|PVF with a cross-fitted", page + headlines, re.IGNORECASE)


@pytest.mark.parametrize("width", [None, 3.3])
def test_a_figure_is_redrawn_by_exactly_the_labels_that_it_shows(study, width):
    three = {"function": "printed.lucky", "grid": [{"tilt": [0, 1]}, {"mood": ["wild"]}]}
    names = [*METHODS, "one", "two", TWO[1], "three", "tilt", "mood", "breast", "drawn", "flip_y", "flagged"]
    labels = {name: f"<{at}>" for at, name in enumerate(names)}
    change = {"real": {"methods": {"three": three}, "flip_probabilities": [0]}, "synthetic": {"sizes": [50]}}
    change["figures"] = {"labels": labels, "width": width}
    run(change, lambda key: not key.startswith(("figure/", "html_report")))
    config = Config.parse(merged(STUDY, change))
    plan, paths = make_plan(config), Paths(Path("results"))
    steps = plan_steps(config, plan)
    for entry in figures_of(plan):
        tables = {key: read_table(paths, name, *entry.rows_of) for key, name in entry.tables.items()}
        draw = getattr(import_module(f"pvf.study.report.{entry.module}"), entry.kind)
        figure = draw(**tables, **entry.arguments, look=Look(labels, width=width))
        texts = " ".join(text.get_text() for text in figure.findobj(Text))
        given = steps[f"figure/{entry.name}"].arguments["labels"]
        assert set(given) == {name for name in names if labels[name] in texts}, entry.name
        assert "traditional" not in texts.lower()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (against(one=["one"]), "itself"),
        (against(two=["two"]), "itself"),
        (against(one=["twoo"]), "'twoo' is not a rival in this study.*Did you mean 'two'"),
        (against(one=["logloss"]), "Did you mean 'log_loss'"),
        (against(one=["ceiling"]), "not a rival"),
        (merged(against(one=["guide"]), {"real": {"guided": False}}), "switched off"),
        (merged(against(one=["two"]), {"real": {"methods": {"two": None}}}), "switched off"),
        ({"figures": {"labels": {"flipy": "x"}}}, "is 'flipy'. Did you mean 'flip_y'"),
        ({"figures": {"labels": {"one": "x", TWO[0]: "x"}}}, "both be shown as 'x'"),
        ({"figures": {"labels": {"one": "Log loss"}}}, "both be shown as 'Log loss'"),
        ({"figures": {"metric": "auc"}}, "figures.metric is 'auc', but the study has 'ie@0.1'"),
        ({"metrics": ["f1", "auc"], "real": None, "figures": {"metric": "auc"}}, "but the study has 'f1'"),
        ({"figures": {"width": 84}}, "figures.width"),
    ],
)
def test_a_name_that_is_not_in_the_study_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        Config.parse(merged(STUDY, change))


def shown_texts(figure):
    """The texts that are drawn. An axis also keeps labels for ticks beyond its ends."""
    hidden = set()
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        low, high = sorted(axis.get_view_interval())
        ticks = axis.get_major_ticks()
        drawn = [tick for tick in ticks if low - 1e-9 <= tick.get_loc() <= high + 1e-9]
        hidden |= {label for tick in ticks if tick not in drawn for label in (tick.label1, tick.label2)}
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text() and text not in hidden]


@pytest.mark.parametrize("shown", [{"width": 3.3, "labels": LABELS}, {"labels": LABELS}], ids=["printed", "labelled"])
def test_no_text_is_small_cut_off_or_overlapping(study, monkeypatch, shown):
    drawn = {}
    monkeypatch.setattr(figures, "save", lambda figure, path, dpi: drawn.update({path.stem: figure}))
    run({"figures": shown}, lambda key: key.startswith("figure/") and not re.search("n50|n100_(low|high)", key))
    assert len(drawn) == 16
    for name, figure in drawn.items():
        figure.draw_without_rendering()
        boxes = [(text.get_text(), text.get_window_extent()) for text in shown_texts(figure)]
        assert min(text.get_fontsize() for text in shown_texts(figure)) >= 7
        page = figure.bbox.padded(1)
        assert [text for text, box in boxes if not (page.contains(*box.p0) and page.contains(*box.p1))] == [], name
        assert [(a, b) for (a, one), (b, two) in combinations(boxes, 2) if one.overlaps(two)] == [], name
        assert not any("…" in text or re.search(r"(?<!\\)\$", text) for text, _ in boxes)
        if "width" in shown:
            assert figure.get_figwidth() == (6.6 if figure.axes[0].get_gridspec().ncols > 2 else 3.3)
            assert not figure.get_suptitle()
            assert len(figure.axes) > 1 or not figure.axes[0].get_title()
    # The answer's two panels have different methods. Each label must keep the colour of its own.
    legend = drawn["answer"].legends[0]
    lines = [line for line in legend.findobj(Line2D) if line.get_marker().lower() != "none"]
    shown_as = {text.get_text(): line.get_color() for text, line in zip(legend.texts, lines, strict=True)}
    plotted = {series.get_label(): series[0].get_color() for series in drawn["answer"].axes[1].containers}
    for label in ("PVF", "Guided PVF", "Log loss, without noise", HOSTILE.replace("$", r"\$")):
        assert shown_as[label] == plotted[label]


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex and pdftotext")
def test_the_latex_table_compiles_and_prints_any_text(finished, tmp_path):
    if subprocess.run(["kpsewhich", "booktabs.sty", "lmodern.sty"], capture_output=True).returncode:
        pytest.skip("needs the LaTeX packages booktabs and lmodern")
    table = pd.read_csv(finished / "results/tables/real_methods.csv")
    scenarios = {name: {"": name} for name in table["dataset"].unique()}
    words = ["Crohn\N{RIGHT SINGLE QUOTATION MARK}s", "Łódź", "Wałęsa", r"\input{a} |"]
    letters = map(chr, [*range(0x21, 0x7F), *range(0xC0, 0x100), *range(0x3B1, 0x3CA)])
    body = tabulars(overviews(table, scenarios, Look(LABELS), {}, 2), "F1")
    body += "\n\n".join(map(as_text, [*words, *letters]))
    body += (finished / "results/tables/overview.tex").read_text(encoding="utf-8")
    packages = r"\usepackage{booktabs}\usepackage[T1]{fontenc}\usepackage{lmodern}"
    start = rf"\documentclass{{article}}{packages}\pdfpagewidth=50cm\begin{{document}}\ttfamily"
    (tmp_path / "a.tex").write_text(f"{start}\n{body}\n\\end{{document}}", encoding="utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout[-1000:]
    text = subprocess.check_output(["pdftotext", "a.pdf", "-"], cwd=tmp_path, encoding="utf-8")
    for part in ("[Hold-out]", "*Two <b>bold</b>", r"& 50% {x} \y $ #", *words):
        assert part in text
