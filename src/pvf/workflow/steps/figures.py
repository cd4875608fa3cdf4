"""A table to one figure, in each format."""

import shutil
from typing import Any

import matplotlib

from pvf.output import atomically
from pvf.plotting.figures import STYLE, save
from pvf.report import real_figures, synthetic_figures
from pvf.report.catalogue import Entry
from pvf.workflow.paths import Paths
from pvf.workflow.steps.inputs import read_table

PREVIEW_DPI = 150


def draw(paths: Paths, entry: dict[str, Any], formats: list[str], dpi: int) -> None:
    wanted = Entry(**entry)
    function = getattr(real_figures if wanted.study == "real" else synthetic_figures, wanted.kind)
    with matplotlib.rc_context(STYLE):
        figure = function(read_table(paths, wanted.table, wanted.dataset), **wanted.arguments)
    save(figure, paths.preview(wanted.name), PREVIEW_DPI)
    for extension in formats:
        target = paths.figure(wanted.name, extension)
        if (extension, dpi) == ("png", PREVIEW_DPI):
            with atomically(target) as partial:
                shutil.copyfile(paths.preview(wanted.name), partial)
        else:
            save(figure, target, dpi)
