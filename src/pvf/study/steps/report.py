"""The step that writes report.html and overview.tex, from the tables, the figures and report/templates/study.html.

As the last step, it also removes the results that the config no longer asks for. Shards are kept.
"""

import math
import shutil
from typing import Any

import pandas as pd
import yaml

from pvf._utils.files import printable, write_text
from pvf._utils.plotting.pages import write_page
from pvf._utils.values import decoded
from pvf.metrics.display import metric_label
from pvf.study.analysis.claims import has_known_code
from pvf.study.report import latex, vary
from pvf.study.report.answer import answer_of, headline_metrics
from pvf.study.report.catalogue import Entry
from pvf.study.report.findings import count_warnings, findings_in, method_lines, method_warnings
from pvf.study.report.look import Look
from pvf.study.report.overview import SplitRows, overviews, synthetic_overviews
from pvf.study.report.phrases import Phrases, origins_in
from pvf.study.steps import run_step
from pvf.study.steps.inputs import read_table
from pvf.study.sweep.shards import read_metadata
from pvf.study.workflow.paths import OWN_TABLES, PANEL_TABLES, REAL_TABLES, SYNTHETIC_TABLES, Paths


def html_report(
    paths: Paths, tables: list[str], datasets: list[str], entries: list[dict[str, Any]], **about: Any
) -> None:
    """`about` has the `config`, `scenarios` and `split_rows` for `overviews`, and what the template shows as it is."""
    merged = {"Synthetic study": paths.merged("synthetic")} if "synthetic" in tables else {}
    merged |= {f"Data set {name}": paths.of_dataset(name) for name in datasets}
    parts = {title: read_metadata(path) for title, path in merged.items()}
    config, scenarios = decoded(about.pop("config")), decoded(about.pop("scenarios"))
    look = Look(**{key: config["figures"][key] for key in ("labels", "metric", "width")})
    sizes = {name: {kind: _span(rows[kind]) for kind in rows} for name, rows in about.pop("split_rows").items()}
    figures = [(Entry(**entry), paths.preview(entry["name"])) for entry in entries]
    frames = {name: read_table(paths, name) for name in tables}
    phrases = Phrases(look, origins_in(parts.values()))
    answer = answer_of(frames, phrases)
    counted = count_warnings(frames["scenarios"], look) if "scenarios" in frames else []
    about["warnings"] = [*about["warnings"], *counted, *method_warnings(list(parts.values()))]
    measures = frames["measures"].groupby("measure", sort=False) if "measures" in frames else ()
    is_own, metrics = bool(frames.keys() & OWN_TABLES), headline_metrics(frames, look)
    write_page(
        paths.report,
        "pvf.study.report",
        "study.html",
        metric_label=metric_label,
        answer=answer,
        findings=findings_in(frames, phrases),
        look=look,
        metrics=metrics,
        sizes=sizes,
        overview=overviews(frames["real_methods"], scenarios, look, sizes) if is_own else [],
        own_methods=overviews(frames["own_methods"], scenarios, look, {}) if "own_methods" in frames else [],
        measures={name: overviews(rows, scenarios, look, {}) for name, rows in measures},
        tables=frames,
        figures=figures,
        varied=_varied(frames, look),
        claims=_claim_rows(frames["claims"]),
        merged=parts,
        edited=[title for title, part in parts.items() if not has_known_code(part["settings"])],
        seed=config["seed"],
        config=yaml.safe_dump(config, sort_keys=False, default_flow_style=None, allow_unicode=True),
        **about,
    )
    write_text(paths.overview, _latex(frames, scenarios, look, sizes))
    if "vary" in frames:
        write_text(paths.vary_latex, vary.as_latex(vary.summary(frames["vary"], look), look))
    own = method_lines(frames["real_methods"], look) if "own_methods" in frames else []
    headlines = [*(f"Warning: {line}" for line in counted), *answer.sentences, *answer.checks, *own, answer.basis]
    write_text(paths.headlines, "".join(f"{printable(line)}\n" for line in headlines))
    _remove_figures(paths, keep={entry["name"] for entry in entries}, formats=config["figures"]["formats"])
    _remove_tables(paths, keep=tables, datasets=datasets)


def _varied(frames: dict[str, pd.DataFrame], look: Look) -> dict[Any, tuple[list[str], pd.DataFrame]]:
    """For each data set that `vary` concerns, and each size of the synthetic study: its sentences and its table."""
    if "vary" not in frames:
        return {}
    by_series = vary.summary(frames["vary"], look).groupby("series", sort=False)
    return {series: (vary.sentences(rows, look), vary.text_table(rows, look)) for series, rows in by_series}


def _latex(frames: dict[str, pd.DataFrame], scenarios: dict[str, Any], look: Look, sizes: SplitRows) -> str:
    """The text of overview.tex: the methods by scenarios, for each of the two studies that the run has."""
    blocks = [latex.PREAMBLE]
    if "synthetic_methods" in frames:
        table = frames["synthetic_methods"]
        first_row = f"hit rate in per cent on the synthetic data, choosing by {metric_label(look.metric_of(table))}"
        blocks.append(latex.tabulars(synthetic_overviews(table, look, latex.MAX_COLUMNS), first_row))
    if "real_methods" in frames:
        table = frames["real_methods"]
        first_row = f"mean {metric_label(look.metric_of(table))} on new rows"
        blocks.append(latex.tabulars(overviews(table, scenarios, look, sizes, latex.MAX_COLUMNS), first_row))
    return "\n".join(blocks)


def _span(ends: list[int]) -> str:
    """Such as "80" or "79 to 81"."""
    return " to ".join(f"{end:,}" for end in dict.fromkeys(ends))


def _claim_rows(claims: pd.DataFrame) -> list[dict[str, Any]]:
    """The tested claims, with the paper's range and this run's estimate and interval formatted as text."""
    rows = []
    for claim in claims[claims["verdict"] != "not tested"].to_dict("records"):
        format_ours = ("{:.0%}" if claim["unit"] == "share" else "{:.1f}").format
        format_paper = ("{:.1%}" if claim["unit"] == "share" else "{:g}").format
        low, high = claim["paper_low"], claim["paper_high"]
        if math.isinf(low):
            paper = f"at most {format_paper(high)}"
        elif math.isinf(high):
            paper = f"at least {format_paper(low)}"
        else:
            paper = " to ".join(dict.fromkeys(map(format_paper, (low, high))))
        rows.append(claim | {name: format_ours(claim[name]) for name in ("estimate", "low", "high")} | {"paper": paper})
    return rows


def _remove_figures(paths: Paths, keep: set[str], formats: list[str]) -> None:
    """Remove the figures and formats that are no longer wanted.

    Only figures with a preview are considered. The workflow drew those, so a user's own files in the folder are safe.
    """
    for preview in paths.internal("previews").glob("*.png"):
        for extension in ("png", "pdf", "svg"):
            if preview.stem not in keep or extension not in formats:
                paths.figure(preview.stem, extension).unlink(missing_ok=True)
        if preview.stem not in keep:
            preview.unlink()
            paths.missing_letters(preview.stem).unlink(missing_ok=True)


def _remove_tables(paths: Paths, keep: list[str], datasets: list[str]) -> None:
    for name in {*SYNTHETIC_TABLES, *REAL_TABLES, *PANEL_TABLES, *OWN_TABLES, "vary"} - set(keep):
        paths.table(name).unlink(missing_ok=True)
    if "vary" not in keep:
        paths.vary_latex.unlink(missing_ok=True)
    for name in {"synthetic", "real"} - set(keep):
        paths.merged(name).unlink(missing_ok=True)
    for folder in paths.internal("real").glob("*/"):
        # Names are not compared as text, because a file system may change their case or Unicode form.
        if not any(folder.samefile(paths.of_dataset(name).parent) for name in datasets):
            shutil.rmtree(folder)


if __name__ == "__main__":
    run_step(html_report)
