"""What `select` returns, and how it shows itself."""

import html
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pvf.exceptions import listing
from pvf.metrics.names import Metric
from pvf.selection.aggregation import leaders, ranks

_SHOWN = 10


@dataclass(frozen=True, kw_only=True)
class ModelScores:
    """What an engine found. Arrays are by model."""

    scores: np.ndarray
    unperturbed: np.ndarray
    by_set: np.ndarray  # (models, sets)
    engines: list[str]
    judge: str  # a sentence on what judged the models
    resample: Callable[[], np.ndarray]  # scores (models, resamples), when stability is asked for
    caveat: str = ""  # a sentence on what the scores are not
    resampled: str = "the validation rows"


class Selection:
    """The outcome of PVF.

    best: the winner's name, or its index in the list. Of tied models, it is the first given.
    model: the winner itself.
    tied: every model that shares the top score, the winner included.
    traditional: the models that lead on the unperturbed validation set; traditional selection takes the first.
    table: a row per model, best first: `score`, `unperturbed`, `rank`, `engine`.
    scores: each model's score (a column) on each perturbed set (a row).
    features: a row per feature: its `kind`, its `noise`, and whether the kind was `declared`.
    judge: a sentence on what judged the models.
    metric, engine: the metric's name; and `analytic`, `sampled`, `exact`, or `mixed` if the models differ.
    """

    # For results that were pickled before these were known.
    judge, _caveat, _resampled, _negated = "", "", "the validation rows", False

    def __init__(
        self, models: dict[Hashable, Any], metric: Metric, scored: ModelScores, features: pd.DataFrame
    ) -> None:
        names, scores, unperturbed, engines = list(models), scored.scores, scored.unperturbed, scored.engines
        self.tied = [names[at] for at in np.flatnonzero(leaders(scores))]
        self.traditional = [names[at] for at in np.flatnonzero(leaders(unperturbed))]
        self.best = self.tied[0]
        self.model = models[self.best]
        index = pd.Index(names, name="model", tupleize_cols=False)
        columns = {"score": scores, "unperturbed": unperturbed, "rank": ranks(scores), "engine": engines}
        self.table = pd.DataFrame(columns, index).sort_values("rank", kind="stable")
        self.scores = pd.DataFrame(scored.by_set.T, columns=index)
        self.features, self.metric = features, metric.name
        self.judge, self._resampled, self._negated = scored.judge, scored.resampled, getattr(metric, "negated", False)
        self._caveat = scored.caveat
        self.engine = engines[0] if len(set(engines)) == 1 else "mixed"
        self._position, self._resample = names.index(self.best), scored.resample

    def __getstate__(self) -> dict[str, Any]:
        """Resampling needs the patients' rows, which must not reach a file. So its result is stored instead."""
        stability = self.stability
        return {name: value for name, value in vars(self).items() if name != "_resample"} | {"stability": stability}

    @cached_property
    def stability(self) -> float:
        """The share of resamples of the rows in which the winner still leads, alone or tied."""
        return float(leaders(self._resample())[self._position].mean())

    def plot(self, ax: Any = None, *, top: int = 15) -> Any:
        """Draw the best models' scores over the perturbed sets. Returns the matplotlib axes."""
        from pvf.selection.plot import draw_distributions

        return draw_distributions(self.table.head(top), self.scores, self.metric, ax)

    @property
    def sentences(self) -> list[str]:
        """The result in words."""
        best, metric = self.table.iloc[0], f"minus {self.metric}" if self._negated else self.metric
        winner = (
            f"PVF picks {self.best!r}, with {metric} = {best['score']:.4g} ({self.engine} engine; "
            f"{best['unperturbed']:.4g} on the validation rows as they are)."
        )
        ties = f"It is tied with {listing(self.tied[1:], 5)}." if self.tied[1:] else "No other model is tied with it."
        usual = f"Traditional selection would pick {listing(self.traditional[:1]) or 'nothing'}"
        usual += f", the first of {len(self.traditional)} tied models." if self.traditional[1:] else "."
        stable = f"The winner still leads in {self.stability:.0%} of resamples of {self._resampled}."
        return [sentence for sentence in (winner, self.judge, self._caveat, ties, usual, stable) if sentence]

    def _more(self) -> str:
        return f"... and {len(self.table) - _SHOWN} more in the full table" if len(self.table) > _SHOWN else ""

    def _kinds(self) -> list[str]:
        lines = []
        for kind, rows in self.features.groupby("kind", sort=False):
            still = int((rows["noise"] == "none").sum()) if kind != "fixed" else 0
            lines.append(f"{len(rows)} {kind}{f' ({still} without noise)' if still else ''}: {listing(rows.index, 6)}")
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
