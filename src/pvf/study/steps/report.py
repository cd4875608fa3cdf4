"""The step that writes report.html.

As the last step, it also removes the results that the config no longer asks for. Shards are kept.
"""

import shutil
from typing import Any

from pvf._utils.files import printable, write_text
from pvf._utils.values import decoded
from pvf.study.report.catalogue import Entry
from pvf.study.report.findings import answer_of
from pvf.study.report.own_methods import count_warnings, method_lines, method_warnings
from pvf.study.report.page import write_report
from pvf.study.steps import run_step
from pvf.study.steps.inputs import read_table
from pvf.study.sweep.shards import read_metadata
from pvf.study.workflow.paths import OWN_TABLES, PANEL_TABLES, REAL_TABLES, SYNTHETIC_TABLES, Paths


def html_report(
    paths: Paths, tables: list[str], datasets: list[str], entries: list[dict[str, Any]], **about: Any
) -> None:
    merged = {"Synthetic study": paths.merged("synthetic")} if "synthetic" in tables else {}
    merged |= {f"Data set {name}": paths.of_dataset(name) for name in datasets}
    parts = {title: read_metadata(path) for title, path in merged.items()}
    about |= {key: decoded(about[key]) for key in ("config", "scenarios")}
    figures = [Entry(**entry) for entry in entries]
    frames = {name: read_table(paths, name) for name in tables}
    answer, counted = answer_of(frames), count_warnings(frames["scenarios"]) if "scenarios" in frames else []
    about["warnings"] = [*about["warnings"], *counted, *method_warnings(list(parts.values()))]
    previews = [(entry, paths.preview(entry.name)) for entry in figures]
    write_report(paths.report, tables=frames, answer=answer, figures=previews, merged=parts, **about)
    own = method_lines(frames["real_methods"]) if "own_methods" in frames else []
    headlines = [*(f"Warning: {line}" for line in counted), *answer.sentences, *own, answer.basis]
    write_text(paths.headlines, "".join(f"{printable(line)}\n" for line in headlines))
    _remove_figures(paths, keep={entry.name for entry in figures}, formats=about["config"]["figures"]["formats"])
    _remove_tables(paths, keep=tables, datasets=datasets)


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


def _remove_tables(paths: Paths, keep: list[str], datasets: list[str]) -> None:
    for name in {*SYNTHETIC_TABLES, *REAL_TABLES, *PANEL_TABLES, *OWN_TABLES} - set(keep):
        paths.table(name).unlink(missing_ok=True)
    for name in {"synthetic", "real"} - set(keep):
        paths.merged(name).unlink(missing_ok=True)
    for folder in paths.internal("real").glob("*/"):
        # Names are not compared as text, because a file system may change their case or Unicode form.
        if not any(folder.samefile(paths.of_dataset(name).parent) for name in datasets):
            shutil.rmtree(folder)


if __name__ == "__main__":
    run_step(html_report)
