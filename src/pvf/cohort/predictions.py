"""The list that `pvf predict` writes: each new patient's risk and rank, and whether to treat them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvf._utils.randomness import stream
from pvf.cohort.saved import Saved, assess_checked
from pvf.models.risk_model import RiskModel
from pvf.models.wording import percent
from pvf.tables.advice import one_for_each_column
from pvf.tables.columns.cells import fold
from pvf.tables.new_rows import NewRows


@dataclass(frozen=True)
class Predictions:
    table: pd.DataFrame  # the columns are the identifiers, risk, rank, treat and, for a point score, points
    warnings: list[str]
    notes: list[str]


def predict_rows(saved: Saved, rows: NewRows, capacity: float | None) -> Predictions:
    """Rank the rows by risk, and treat the highest risks up to the capacity. The rows keep the file's order.

    If neither the user nor the saved model gives a capacity, those at or above the model's risk threshold are treated.
    """
    model = saved.model
    warnings = list(one_for_each_column([*model.far_out(rows.values), *rows.findings]))
    scores, risks, flagged = assess_checked(model, rows.values)
    if not isinstance(model, RiskModel):
        warnings.append(
            "This model was chosen on held-out rows, and its risks are not calibrated: use them only to rank patients."
        )

    identifiers = rows.identifiers or {"line": rows.lines}
    names = ["\t".join(cells) for cells in zip(*identifiers.values(), strict=True)]
    ranks = _rank(scores, names, saved.seed)
    capacity = capacity or saved.capacity
    notes = [*rows.notes, *saved.notes]
    if capacity is None:
        treated = flagged
        notes.append(
            f"Treat {flagged.sum()} of {len(flagged)}: those whom the model flags. It was chosen without a capacity; "
            "--capacity sets one."
        )
    else:
        places, order = math.floor(capacity * len(ranks) + 1e-9), np.argsort(ranks)
        treated = ranks <= places
        notes.append(f"Treat {places} of {len(ranks)}: the highest risks, up to a capacity of {100 * capacity:g}%.")
        notes.append(_tie_note(scores[order], risks[order], places, saved.seed))
        if unflagged := int((treated & ~flagged).sum()):
            notes.append(f"{unflagged} of them are below the model's risk threshold, and only fill the capacity.")
        if not places:
            warnings.append(
                f"{100 * capacity:g}% of {len(ranks)} is less than one patient, so no one is treated. At its own risk "
                f"threshold the model flags {flagged.sum()}. Put all the patients who share this capacity in one file, "
                "or raise --capacity."
            )
    if repeats := len(names) - len(set(names)):
        warnings.append(
            f"{repeats} rows have the same {' and '.join(map(repr, identifiers))} as another row. Ranks and the "
            "capacity count rows, not patients."
        )

    columns = {"risk": risks, "rank": ranks, "treat": treated}
    if isinstance(model, RiskModel) and (points := model.points(rows.values)) is not None:
        columns["points"] = points
    naming = {f"{name} (identifier)" if name in columns else name: cells for name, cells in identifiers.items()}
    notes += _outcome_notes(saved, rows)
    return Predictions(pd.DataFrame(naming | columns), warnings, notes)


def _rank(scores: np.ndarray, identifiers: Sequence[str], seed: int) -> np.ndarray:
    """Each row's rank (rows,), from 1 for the highest score, with ties broken at random.

    The random order is assigned by identifier, so sorting a file that has identifiers changes no one's treatment.
    """
    count = len(scores)
    tie_breakers = np.empty(count, int)
    tie_breakers[np.argsort(identifiers, kind="stable")] = stream(seed, "cohort ties").permutation(count)
    ranks = np.empty(count, int)
    ranks[np.lexsort((tie_breakers, -scores))] = np.arange(1, count + 1)
    return ranks


def _tie_note(scores: np.ndarray, risks: np.ndarray, places: int, seed: int) -> str:
    """Say whether a tie decided who gets the last places. The scores and risks (rows,) are in order of rank."""
    if 0 < places < len(scores) and scores[places - 1] == scores[places]:
        tied = scores == scores[places]
        risk = "" if np.isnan(risks[places]) else f", at a risk of {percent(risks[places])},"
        return (
            f"{tied.sum()} rows tie{risk} for the last {tied[:places].sum()} places. The tie was broken at random, "
            f"with seed {seed}."
        )
    return f"No tie decided who is treated. Ties in the ranks are broken at random, with seed {seed}."


def _outcome_notes(saved: Saved, rows: NewRows) -> list[str]:
    """Suggest `pvf validate` if the table has the outcome, and state any horizon or prevalence behind the risks."""
    model, target = saved.model, saved.layout.target
    notes = []
    if target and fold(target) in map(fold, rows.columns):
        notes.append(f"This table has the outcome, {target!r}. To evaluate the model on it, run 'pvf validate'.")
    if isinstance(model, RiskModel) and (model.horizon is not None or model.prevalence is not None):
        notes.append(" ".join(model.meaning(target, saved.layout.time)))
    return notes
