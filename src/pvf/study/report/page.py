"""Writing the study's report, report.html, from the result tables, the figures and templates/study.html."""

import math
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from pvf._utils.plotting.pages import write_page
from pvf.metrics.display import metric_label
from pvf.study.analysis.claims import has_known_code
from pvf.study.report.catalogue import Entry
from pvf.study.report.findings import Answer, findings_in
from pvf.study.report.overview import overviews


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


def write_report(
    path: Path,
    *,
    tables: dict[str, pd.DataFrame],
    answer: Answer,
    figures: list[tuple[Entry, Path]],
    merged: dict[str, dict[str, Any]],
    config: dict[str, Any],
    left_out: dict[str, str],
    warnings: list[str],
    notes: list[str],
    scenarios: dict[str, dict[str, Any]],
) -> None:
    """Write the page. `figures` pairs each entry with its PNG, and `merged` has each part's metadata by its title.

    `scenarios` is as for `overviews`.
    """
    is_own = "own_methods" in tables or "scenarios" in tables or "measures" in tables
    measures = tables["measures"].groupby("measure", sort=False) if "measures" in tables else ()
    write_page(
        path,
        "pvf.study.report",
        "study.html",
        metric_label=metric_label,
        answer=answer,
        findings=findings_in(tables),
        overview=overviews(tables["real_methods"], scenarios) if is_own else [],
        measures={name: overviews(rows, scenarios) for name, rows in measures},
        tables=tables,
        figures=figures,
        claims=_claim_rows(tables["claims"]),
        merged=merged,
        edited=[title for title, part in merged.items() if not has_known_code(part["settings"])],
        seed=config["seed"],
        config=yaml.safe_dump(config, sort_keys=False, default_flow_style=None, allow_unicode=True),
        left_out=left_out,
        warnings=warnings,
        notes=notes,
    )
