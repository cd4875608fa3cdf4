"""The figure that shows which of the paper's claims this run reproduces, by claim and metric."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from pvf._utils.plotting.colours import BLUE, GREY, VERMILION
from pvf._utils.plotting.figures import canvas
from pvf.metrics.display import metric_label
from pvf.metrics.names import split_name
from pvf.study.report.look import Look

# The markers differ in shape or fill, so that the verdicts can be told apart without colour.
_STYLES: dict[str, dict[str, Any]] = {
    "reproduced": {"marker": "o", "color": BLUE, "markersize": 7},
    "compatible": {"marker": "o", "color": BLUE, "markersize": 6.5, "markerfacecolor": "white"},
    "not reproduced": {"marker": "X", "color": VERMILION, "markersize": 7, "markeredgewidth": 0},
    "not tested": {"marker": "_", "color": GREY, "markersize": 7, "markeredgewidth": 1.5},
}


def _row_label(sentences: pd.Series) -> str:
    """One label from a claim's sentences. If they end in a different sigma for each metric, that clause is dropped."""
    return sentences.iloc[0] if sentences.nunique() == 1 else sentences.iloc[0].rpartition(",")[0]


def verdicts(claims: pd.DataFrame, look: Look) -> Figure:
    claims = pd.concat(of_study for _, of_study in claims.groupby("study", sort=False))
    rows = claims.groupby("id", sort=False)["claim"].agg(_row_label)
    metrics = sorted(set(claims["metric"]), key=lambda name: (split_name(name)[0] != "ie", name))
    figure, ((ax,),) = canvas(height=1.5 + 0.22 * len(rows))
    for verdict, style in _STYLES.items():
        own = claims[claims["verdict"] == verdict]
        places = own["metric"].map(metrics.index), rows.index.get_indexer(own["id"])
        ax.plot(*places, linestyle="none", label=f"{verdict.capitalize()} ({len(own)})", **style)
    for first_of_study in claims.drop_duplicates("study")["id"].iloc[1:]:
        ax.axhline(rows.index.get_loc(first_of_study) - 0.5, color=GREY, linewidth=0.8)
    ax.set_yticks(range(len(rows)), list(map(look.axis_title, rows)), fontsize=7)
    ax.set_xticks(range(len(metrics)), [metric_label(name) for name in metrics], fontsize=7.5, rotation=90)
    ax.set(xlim=(-0.6, len(metrics) - 0.4), ylim=(len(rows) - 0.5, -0.5), axisbelow=True)
    ax.xaxis.tick_top()
    ax.tick_params(length=0)
    ax.grid(color="#EEEEEE", linewidth=0.6)
    ax.spines[:].set_visible(False)
    figure.suptitle(look.title("The claims that we chose from the paper, against this run"))
    figure.legend(loc="outside lower center", ncols=len(_STYLES))
    return figure
