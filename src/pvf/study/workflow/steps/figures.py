"""Tables to figures, in each format. One step draws all of a part's, since loading matplotlib costs more than one."""

import shutil
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from pvf._utils.files import atomically
from pvf._utils.plotting.figures import STYLE, save
from pvf.study.report import real_figures
from pvf.study.report import synthetic_figures as of_synthetic
from pvf.study.report.catalogue import VERDICTS, Entry
from pvf.study.report.verdicts import verdicts
from pvf.study.workflow.paths import Paths
from pvf.study.workflow.steps.inputs import read_table

PREVIEW_DPI = 150


def _draw(paths: Paths, entry: Entry, function: Callable[..., Figure], formats: list[str], dpi: int) -> None:
    with matplotlib.rc_context(STYLE):
        figure = function(read_table(paths, entry.table, entry.dataset), **entry.arguments)
        # Lay it out once. Saving would otherwise do so again for each file, and draw each twice.
        figure.set_dpi(PREVIEW_DPI)
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
    save(figure, paths.preview(entry.name), PREVIEW_DPI)
    for extension in formats:
        target = paths.figure(entry.name, extension)
        if (extension, dpi) == ("png", PREVIEW_DPI):
            with atomically(target) as unfinished:
                shutil.copyfile(paths.preview(entry.name), unfinished)
        else:
            save(figure, target, dpi)


def _draw_each(module: Any, paths: Paths, entries: list[dict[str, Any]], formats: list[str], dpi: int) -> None:
    for entry in entries:
        _draw(paths, Entry(**entry), getattr(module, entry["kind"]), formats, dpi)


synthetic_figures = partial(_draw_each, of_synthetic)
dataset_figures = partial(_draw_each, real_figures)


def verdicts_figure(paths: Paths, formats: list[str], dpi: int) -> None:
    _draw(paths, VERDICTS, verdicts, formats, dpi)
