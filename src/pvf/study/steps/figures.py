"""The step that draws one figure from the result tables, and saves it in each format."""

import shutil
from importlib import import_module
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.text import Text

from pvf._utils.files import atomically, write_text
from pvf._utils.plotting.figures import STYLE, save
from pvf._utils.values import decoded
from pvf.study.report.fitting import fit
from pvf.study.report.fonts import missing_letters
from pvf.study.report.look import Look
from pvf.study.steps import run_step
from pvf.study.steps.inputs import read_table
from pvf.study.workflow.paths import Paths

PREVIEW_DPI = 150


def _avoid_ligatures(drawn: Figure) -> None:
    """Turn off ligatures such as fi. For even one, a PDF embeds its font again, which is slower than the drawing."""
    for text in drawn.findobj(Text):
        if hasattr(text, "set_fontfeatures"):  # older versions of matplotlib make no ligatures
            text.set_fontfeatures(["-liga"])


def figure(paths: Paths, entry: dict[str, Any], formats: list[str], dpi: int, **shown: Any) -> None:
    """Draw and save the figure that `entry`, an `Entry` of the catalogue as a dictionary, describes.

    `shown` has the fields of a `Look`. The drawing module is imported by name. That keeps it out of this module's code
    hash, so that an edit to one drawing module does not redraw the figures of the others.
    """
    draw = getattr(import_module(f"pvf.study.report.{entry['module']}"), entry["kind"])
    tables = {parameter: read_table(paths, name, *entry["rows_of"]) for parameter, name in entry["tables"].items()}
    look = Look(**shown)
    with matplotlib.rc_context(STYLE):
        drawn = draw(**tables, **decoded(entry["arguments"]), look=look)
        drawn.set_dpi(PREVIEW_DPI)
        if look.wraps:
            fit(drawn, look.width)
        _avoid_ligatures(drawn)
        # Compute the layout once. Otherwise each save would compute it again, which draws the figure an extra time.
        if engine := drawn.get_layout_engine():
            engine.execute(drawn)
        drawn.set_layout_engine(None)
    if letters := missing_letters(drawn):
        write_text(paths.missing_letters(entry["name"]), letters)
    else:
        paths.missing_letters(entry["name"]).unlink(missing_ok=True)
    preview = paths.preview(entry["name"])
    save(drawn, preview, PREVIEW_DPI)
    for extension in formats:
        target = paths.figure(entry["name"], extension)
        if (extension, dpi) == ("png", PREVIEW_DPI):
            with atomically(target) as unfinished:
                shutil.copyfile(preview, unfinished)
        else:
            save(drawn, target, dpi)


if __name__ == "__main__":
    run_step(figure)
