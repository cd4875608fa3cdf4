"""The study's report."""

import math
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from pvf._utils.plotting.pages import write_page
from pvf.study.report import findings
from pvf.study.report.catalogue import Entry

_MOST_HEADLINE_DATASETS = 6
_ACROSS = "Across the tables"


def _claim_rows(claims: pd.DataFrame) -> list[dict[str, Any]]:
    rows = []
    for claim in claims[claims["verdict"] != "not tested"].to_dict("records"):
        shown = ("{:.0%}" if claim["unit"] == "share" else "{:.1f}").format
        stated = ("{:.1%}" if claim["unit"] == "share" else "{:g}").format
        low, high = claim["paper_low"], claim["paper_high"]
        if math.isinf(low):
            paper = f"at most {stated(high)}"
        elif math.isinf(high):
            paper = f"at least {stated(low)}"
        else:
            paper = " to ".join(dict.fromkeys(map(stated, (low, high))))
        ours = {"ours": shown(claim["estimate"]), "interval": f"{shown(claim['low'])} to {shown(claim['high'])}"}
        rows.append(claim | ours | {"paper": paper})
    return rows


def _by_dataset(tables: dict[str, pd.DataFrame]) -> dict[Any, pd.DataFrame]:
    return dict(list(tables["real_methods"].groupby("dataset", sort=False))) if "real" in tables else {}


def findings_in(tables: dict[str, pd.DataFrame]) -> dict[str, list[str]]:
    """The sentences under each heading, the main one first."""
    found: dict[str, list[str]] = {}
    if "synthetic" in tables:
        inputs = (tables[f"synthetic_{name}"] for name in ("bands", "methods", "overview"))
        found["Synthetic study"] = findings.synthetic_findings(*inputs)
    if len(tables.get("defaults", ())):  # before the data sets, of which there may be dozens
        found[_ACROSS] = findings.default_findings(tables["defaults"], tables["panel"])
    found |= {f"Data set {name}": findings.dataset_findings(rows) for name, rows in _by_dataset(tables).items()}
    found["The paper's claims"] = findings.claim_findings(tables["claims"])
    return found


def headlines(found: dict[str, list[str]]) -> list[str]:
    """The main sentence of each heading. Many data sets are left to the report, for all that is found across them."""
    datasets = [heading for heading in found if heading.startswith("Data set ")]
    if len(datasets) <= _MOST_HEADLINE_DATASETS:
        return [f"{heading}: {sentences[0]}" for heading, sentences in found.items()]
    lines = [
        f"{heading}: {' '.join(sentences) if heading == _ACROSS else sentences[0]}"
        for heading, sentences in found.items()
        if heading not in datasets
    ]
    return [*lines, f"The report has the findings for each of the {len(datasets)} data sets."]


def write_report(
    path: Path,
    *,
    tables: dict[str, pd.DataFrame],
    found: dict[str, list[str]],
    figures: list[tuple[Entry, Path]],
    merged: dict[str, dict[str, Any]],
    config: dict[str, Any],
    left_out: dict[str, str],
    warnings: list[str],
    notes: list[str],
) -> None:
    """`figures` pairs each entry with its PNG; `merged` is each part's metadata, by its title."""
    write_page(
        path,
        "pvf.study.report",
        "study.html",
        findings=found,
        tables=tables,
        datasets=_by_dataset(tables),
        figures=figures,
        claims=_claim_rows(tables["claims"]),
        merged=merged,
        seed=config["seed"],
        config=yaml.safe_dump(config, sort_keys=False, default_flow_style=None, allow_unicode=True),
        left_out=left_out,
        warnings=warnings,
        notes=notes,
    )
