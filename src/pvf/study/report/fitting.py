"""Fitting the text of a drawn figure to its width, so that none of it overlaps or is cut off. Lengths are in inches."""

import textwrap
from itertools import pairwise
from statistics import mean
from typing import Any

from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from pvf._utils.plotting.figures import legend_entries

_POINTS = 7  # the size of all text in print
COLUMN = 5  # a narrower width is one column of a page, and a row of three or more panels takes two
_LONG_LIST = 20  # rows, whose labels get more of the width, so that the figure fits on a page


def fit(figure: Any, printed_width: float | None) -> None:
    """Wrap the figure's text, and give it the height that this needs. Without a printed width, it keeps its own."""
    width = printed_width or figure.get_figwidth()
    rows, columns = figure.axes[0].get_gridspec().get_geometry()
    width *= 2 if columns > 2 and width < COLUMN else 1
    height = figure.get_figheight() * (0.5 if width < COLUMN else 0.7)  # of all the rows of panels, without their text
    if printed_width:
        for text in figure.findobj(Text):
            text.set_fontsize(_POINTS)
        for ax in figure.axes:
            ax.tick_params(labelsize=_POINTS)
    height = max(height, *(_fit_list(ax, width) / _share_of_height(ax) for ax in figure.axes))
    figure.set_size_inches(width, height + 3 * rows + 5)  # with room for any text, until that is measured
    _fit_legend(figure)
    for text in figure.texts:
        _wrap(text, height if text.get_rotation() else 0.95 * width)
    for ax in figure.axes:
        _wrap(ax.yaxis.label, height * _share_of_height(ax))
    _fit_across(figure)
    of_panels = figure.axes[0].bbox.height / figure.dpi / _share_of_height(figure.axes[0])
    figure.set_figheight(figure.get_figheight() - of_panels + height)


def _share_of_height(ax: Any) -> float:
    ratios = ax.get_gridspec().get_height_ratios()
    return ratios[ax.get_subplotspec().rowspan.start] / sum(ratios)


def _wrap(text: Text, width: float) -> str:
    """Break the lines that are wider than `width`, and return the new text. A dollar sign stays escaped."""
    font, lines = text.get_fontproperties(), text.get_text().replace(r"\$", "$").split("\n")
    for length in range(max(map(len, lines)), 0, -1):
        broken = [part for line in lines for part in textwrap.wrap(line, length)]
        points = max((text_to_path.get_text_width_height_descent(part, font, False)[0] for part in broken), default=0)
        if points / 72 < 0.97 * width:
            text.set_text("\n".join(broken).replace("$", r"\$"))
            break
    return text.get_text()


def _fit_list(ax: Any, width: float) -> float:
    """Wrap the names that a panel lists down its y axis, if it has any, and return the height that they need."""
    labels = ax.get_yticklabels()
    if not (ax.yaxis_inverted() and labels):
        return 0
    room = min(0.65 * width, width - 1.15) if len(labels) > _LONG_LIST else 0.38 * width
    names = [_wrap(label, room) for label in labels]
    ax.set_yticks(ax.get_yticks(), names)
    lines = [1.3 + name.count("\n") for name in names]  # with a gap
    return len(names) * max(map(mean, pairwise(lines)), default=lines[0]) * 1.2 * labels[0].get_fontsize() / 72


def _fit_legend(figure: Any) -> None:
    """Move the legend under the panels, or above them if they share an x label, in as many columns as fit."""
    if not figure.legends:
        return
    old = figure.legends.pop()
    size = old.texts[0].get_fontsize()
    handles, labels = legend_entries(figure)  # a legend's own copy of a line has lost its marker and whiskers
    if not handles:
        handles, labels = old.legend_handles, [text.get_text() for text in old.texts]
    labels = [_wrap(Text(text=label, fontsize=size), min(figure.get_figwidth() - 0.6, 2.7)) for label in labels]
    place = "outside upper center" if figure.get_supxlabel() else "outside lower center"
    style = {"title": old.get_title().get_text(), "fontsize": size, "title_fontsize": size, "columnspacing": 1}
    for columns in range(min(len(labels), 8), 0, -1):
        legend = figure.legend(handles, labels, loc=place, ncols=columns, **style)
        if columns == 1 or legend.get_window_extent().width < 0.98 * figure.bbox.width:
            return
        legend.remove()


def _fit_across(figure: Figure) -> None:
    """Wrap each panel's titles and x label. Tick labels that touch are turned, then unbroken, then thinned."""
    figure.draw_without_rendering()
    for ax in figure.axes:
        for text in [ax.xaxis.label, *(child for child in ax.get_children() if isinstance(child, Text))]:
            share = 1 if text.get_horizontalalignment() == "center" else 0.48  # there may be a title at each side
            _wrap(text, share * ax.bbox.width / figure.dpi)
        if _touch(ax.get_xticklabels()):
            ax.tick_params(axis="x", labelrotation=90)
        if _touch(labels := ax.get_xticklabels()):
            ax.set_xticks(ax.get_xticks(), [label.get_text().replace("\n", ", ") for label in labels])
        while _touch(labels := ax.get_xticklabels()):
            ax.set_xticks(ax.get_xticks()[::2], [label.get_text() for label in labels[::2]])
    figure.draw_without_rendering()


def _touch(labels: list[Text]) -> bool:
    boxes = [label.get_window_extent().padded(1) for label in labels]
    return any(one.overlaps(other) for one, other in pairwise(boxes))
