"""`Selection`, the result of `select`, with its summaries as text, as HTML and as a figure."""

import html
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.plotting.colours import BLUE, SKY, VERMILION, literal
from pvf.exceptions import InputError, listing, needed_for, warn
from pvf.metrics.names import Metric
from pvf.selection.aggregation import leaders, ranks

_SHOWN = 10


class NoScore(InputError):
    """The metric is NaN for every model. `PVFSearchCV` catches this, and records NaN for the fold."""


@dataclass(frozen=True)
class ModelScores:
    """The scores from which a `Selection` is made. The first axis of every array is the model."""

    scores: np.ndarray
    unperturbed: np.ndarray
    by_set: np.ndarray  # (models, sets)
    engines: list[str]
    judge: str  # a sentence that says what the models were scored against
    resample: Callable[[], np.ndarray]  # computes scores (models, resamples); called only for `stability`
    caveat: str = ""  # a sentence that warns against misreading the scores
    resampled: str = "the validation rows"  # what `resample` resamples, for the sentence on stability
    preferred: int = 0  # which of the tied leaders wins, as `break_tie` says


class Selection:
    """The result of `select`: the winner, the ranking, and how stable the choice is.

    Print it to read the result in words. It can be pickled. The pickle omits the rows given to `select`, but holds the
    winning model, which may store its own training rows, as nearest neighbours do. It is created by `select`, and is
    not meant to be constructed directly.

    Parameters
    ----------
    models : dict
        The models, by name.
    metric : Metric
        What they were scored by.
    scored : ModelScores
        Their scores.
    features : DataFrame
        How each feature was read.

    Attributes
    ----------
    best : hashable
        The winner's name, or its index in the list. Of tied models, it is the first that was given, unless they differ
        only in their thresholds. It is then the one whose own predictions score best.
    model : object
        The winner itself.
    tied : list
        Every model that shares the top score, the winner included.
    traditional : list
        The models that lead on the validation rows without noise. Traditional selection takes the first.
    table : DataFrame
        A row for each model, best first, with its PVF `score`, its `unperturbed` score on the validation rows, its
        `rank` and its `engine`. A score ranks the models, and does not estimate the metric on new rows.
    scores : DataFrame
        Each model's score (a column) on each perturbed set (a row). Under guided PVF, a row is one copy of the table.
    features : DataFrame
        A row for each feature, with its `kind`, its `noise`, and whether the kind was `declared`.
    judge : str
        Sentences that say what the models were scored against, and whether the labels overruled the guide.
    metric : str
        The metric's name.
    engine : str
        ``analytic`` (from closed-form probabilities), ``sampled`` (from drawn noise), ``exact`` (infinitely many sets),
        or ``mixed`` if the models differ.
    stability : float
        The share of resamples in which the winner still leads.
    sentences : list of str
        The result in words.

    See Also
    --------
    select : Choose among fitted models.

    Examples
    --------
    >>> import pvf
    >>> X, y = [[age] for age in range(40, 80)], [0] * 30 + [1] * 10
    >>> rules = {"over 68": lambda rows: rows[:, 0] > 68, "under 50": lambda rows: rows[:, 0] < 50}
    >>> result = pvf.select(rules, X, y)
    >>> result.best
    'over 68'
    >>> result.table["unperturbed"].to_dict()
    {'over 68': 3.636..., 'under 50': 0.0}
    """

    # Defaults for results that were pickled by releases without these attributes.
    judge, _caveat, _resampled, _negated = "", "", "the validation rows", False
    _wins_by_predictions = False

    def __init__(
        self, models: dict[Hashable, Any], metric: Metric, scored: ModelScores, features: pd.DataFrame
    ) -> None:
        names, scores, unperturbed, engines = list(models), scored.scores, scored.unperturbed, scored.engines
        lacking = [names[at] for at in np.flatnonzero(np.isnan(scores))]
        if len(lacking) == len(models):
            raise NoScore(f"No model has a score: {metric.name} is NaN for all of them.")
        if lacking:
            warn(f"{metric.name} is NaN for {listing(lacking)}, and a NaN never wins.")
        self.tied = [names[at] for at in np.flatnonzero(leaders(scores))]
        self.traditional = [names[at] for at in np.flatnonzero(leaders(unperturbed))]
        self.tied.insert(0, self.tied.pop(scored.preferred))
        self.best = self.tied[0]
        self.model = models[self.best]
        index = pd.Index(names, name="model", tupleize_cols=False)
        columns = {"score": scores, "unperturbed": unperturbed, "rank": ranks(scores), "engine": engines}
        self._position = names.index(self.best)
        is_loser = np.arange(len(names)) != self._position
        self.table = pd.DataFrame(columns, index).iloc[np.lexsort((is_loser, ranks(scores)))]
        self.scores = pd.DataFrame(scored.by_set.T, columns=index)
        self.features, self.metric = features, metric.name
        self.judge, self._resampled, self._negated = scored.judge, scored.resampled, getattr(metric, "negated", False)
        self._caveat = scored.caveat
        self.engine = engines[0] if len(set(engines)) == 1 else "mixed"
        self._resample, self._wins_by_predictions = scored.resample, scored.preferred > 0

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the stability itself, and not the function that computes it, which holds patients' rows."""
        stability = self.stability
        return {name: value for name, value in vars(self).items() if name != "_resample"} | {"stability": stability}

    @cached_property
    def stability(self) -> float:
        """The share of bootstrap resamples of the rows in which the winner still leads, alone or tied.

        It is computed on first use, from 200 resamples of the validation rows. Guided PVF fits a new guide to each of
        50 resamples of all rows (20 for your own guide), which takes a few seconds. It is approximate, and compares
        only the ten best models, if the metric uses risks or is a function, or if weights, costs or subgroups were
        given.

        Returns
        -------
        float
            From 0 to 1. A low value means that other patients might well have given another winner.

        Examples
        --------
        >>> import pvf
        >>> X, y = [[age] for age in range(40, 80)], [0] * 30 + [1] * 10
        >>> rules = {"over 68": lambda rows: rows[:, 0] > 68, "under 50": lambda rows: rows[:, 0] < 50}
        >>> result = pvf.select(rules, X, y)
        >>> result.stability
        1.0
        """
        with np.errstate(invalid="ignore", divide="ignore"):  # a resample's positives may all have a weight of 0
            scores = self._resample()
        scored = ~np.isnan(scores).all(axis=0)
        return float(leaders(scores)[self._position].sum() / max(scored.sum(), 1))

    def plot(self, ax: Any = None, *, top: int = 15) -> Any:
        """Draw the best models' scores over the perturbed sets.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default it makes a new figure.
        top : int, default=15
            The most models to show.

        Returns
        -------
        matplotlib.axes.Axes
            The axes, with a row for each model.

        Examples
        --------
        >>> import pvf
        >>> X, y = [[age] for age in range(40, 80)], [0] * 30 + [1] * 10
        >>> rules = {"over 68": lambda rows: rows[:, 0] > 68, "under 50": lambda rows: rows[:, 0] < 50}
        >>> result = pvf.select(rules, X, y)
        >>> [label.get_text() for label in result.plot().get_yticklabels()]
        ['over 68', 'under 50']
        """
        return draw_distributions(self.table.head(top), self.scores, self.metric, ax)

    @property
    def sentences(self) -> list[str]:
        """The result in words.

        Returns
        -------
        list of str
            The winner, what the models were scored against, any ties, the traditional choice, and the stability.

        Examples
        --------
        >>> import pvf
        >>> X, y = [[age] for age in range(40, 80)], [0] * 30 + [1] * 10
        >>> rules = {"over 68": lambda rows: rows[:, 0] > 68, "under 50": lambda rows: rows[:, 0] < 50}
        >>> result = pvf.select(rules, X, y)
        >>> result.sentences[-1]
        'The winner still leads in 100% of resamples of the validation rows.'
        """
        best, metric = self.table.iloc[0], f"minus {self.metric}" if self._negated else self.metric
        winner = (
            f"PVF picks {self.best!r}, with {metric} = {best['score']:.4g} ({self.engine} engine; "
            f"{best['unperturbed']:.4g} on the validation rows as they are)."
        )
        ties = f"It is tied with {listing(self.tied[1:], 5)}." if self.tied[1:] else "No other model is tied with it."
        if self._wins_by_predictions:
            ties += f" {self.metric} reads only their risks, so the tie went to the best of their own predictions."
        usual = f"Traditional selection would pick {listing(self.traditional[:1]) or 'nothing'}"
        usual += f", the first of {len(self.traditional)} tied models." if self.traditional[1:] else "."
        stable = f"The winner still leads in {self.stability:.0%} of resamples of {self._resampled}."
        return [sentence for sentence in (winner, self.judge, self._caveat, ties, usual, stable) if sentence]

    def _more(self) -> str:
        return f"... and {len(self.table) - _SHOWN} more in the full table" if len(self.table) > _SHOWN else ""

    def _kinds(self) -> list[str]:
        lines = []
        for kind, rows in self.features.groupby("kind", sort=False):
            noiseless = int((rows["noise"] == "none").sum()) if kind != "fixed" else 0
            note = f" ({noiseless} without noise)" if noiseless else ""
            lines.append(f"{len(rows)} {kind}{note}: {listing(rows.index, 6)}")
        return lines

    def __repr__(self) -> str:
        ranking = self.table.head(_SHOWN).to_string(float_format="{:.4f}".format)
        kinds = "\n  ".join(["Features:", *self._kinds()])
        return "\n\n".join(["\n".join(self.sentences), f"{ranking}\n{self._more()}".rstrip(), kinds])

    def _repr_html_(self) -> str:
        # MathJax would read a name with two dollar signs as a formula; these classes switch it off.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p>{'<br>'.join(map(html.escape, self.sentences))}</p>"
            f"{self.table.head(_SHOWN).to_html(float_format='{:.4f}'.format)}<p>{self._more()}</p>"
            f"<details><summary>How each feature was perturbed</summary>{self.features.to_html()}</details></div>"
        )


def draw_distributions(table: pd.DataFrame, scores: pd.DataFrame, metric: str, ax: Any = None) -> Any:
    """Draw, for each model in `table`, the spread of its `scores`, its PVF score and its unperturbed score."""
    if ax is None:
        with needed_for("A plot"):
            from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, 1.6 + 0.3 * len(table)), layout="constrained")[1]
    place = np.arange(len(table))
    low, lower, upper, high = np.quantile(scores.loc[:, table.index], [0.025, 0.25, 0.75, 0.975], axis=0)
    ax.hlines(place, low, high, color=SKY, linewidth=1.5, label="95% of sets")
    ax.hlines(place, lower, upper, color=SKY, linewidth=7, label="Middle half")
    ax.plot(table["score"], place, "o", color=BLUE, label="PVF score")
    ax.plot(table["unperturbed"], place, "x", color=VERMILION, label="Unperturbed")
    ax.set_yticks(place, [literal(name) for name in table.index])
    ax.set(ylim=(len(table) - 0.5, -0.5), xlabel=f"{literal(metric)} on the perturbed sets", ylabel="Model")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize="small", columnspacing=1)
    return ax
