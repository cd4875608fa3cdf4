"""The list that `pvf predict` writes: each new patient's risk and rank, and whether to treat them."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvf._utils.randomness import stream
from pvf._utils.splits import patients_of
from pvf.cohort.saved import Saved, assess_checked
from pvf.models.risk_model import RiskModel
from pvf.models.wording import percent
from pvf.tables.columns.cells import fold
from pvf.tables.new_rows import NewRows
from pvf.tables.questions import acceptance_sentences


@dataclass(frozen=True)
class Predictions:
    table: pd.DataFrame  # the columns are the identifiers, risk, rank, treat and, for a point score, points
    warnings: list[str]
    notes: list[str]


def predict_rows(saved: Saved, rows: NewRows, capacity: float | None) -> Predictions:
    """Rank the patients by risk, and treat the highest risks up to the capacity. The rows keep the file's order.

    A patient with several rows is ranked by the highest of their risks, and each of those rows gets the patient's rank
    and decision. Without a capacity that gives one whole place, those at or above the model's threshold are treated.
    """
    model, warnings = saved.model, list(rows.warnings)
    scores, risks, flagged = assess_checked(model, rows.values)
    if not isinstance(model, RiskModel):
        warnings.append(
            "This model was chosen on held-out rows, and its risks are not calibrated: use them only to rank patients."
        )

    patients = patients_of(rows.patients, len(scores))
    top = pd.Series(scores).groupby(patients).idxmax().to_numpy()  # (patients,) each one's row with the highest risk
    names = np.array(["\t".join(cells) for cells in zip(*rows.identifiers.values(), strict=True)], object)
    ranks = _rank(scores[top], names[top], saved.seed)
    capacity = capacity or saved.capacity
    places = 0 if capacity is None else math.floor(capacity * len(top) + 1e-9)
    treated = ranks <= places if places else flagged[top]

    whom = f"Treat {treated.sum()} of {len(top)}{'' if rows.patients is None else ' patients'}"
    notes = [*rows.notes, *saved.notes, *acceptance_sentences([*saved.layout.accepted, *rows.accepted])]
    if capacity is None:
        notes.append(f"{whom}: those whom the model flags. It was chosen without a capacity; --capacity sets one.")
    elif not places:
        notes.append(
            f"{whom}: those at or above the model's risk threshold, since {100 * capacity:g}% of {len(top)} is less "
            "than one place. To fill a capacity, put all the patients who share it in one file."
        )
    else:
        order = top[np.argsort(ranks)]
        notes.append(f"{whom}: the highest risks, up to a capacity of {100 * capacity:g}%.")
        notes.append(_tie_note(scores[order], risks[order], places, saved.seed))
        if unflagged := int((treated & ~flagged[top]).sum()):
            notes.append(f"{unflagged} of them are below the model's risk threshold, and only fill the capacity.")
    if rows.patients is not None:
        notes.append("Each patient counts once, by their highest risk. All their rows have that rank and decision.")

    columns = {"risk": risks, "rank": ranks[patients], "treat": treated[patients]}
    if isinstance(model, RiskModel) and (points := model.points(rows.values)) is not None:
        columns["points"] = points
    naming = {f"{name} (identifier)" if name in columns else name: cells for name, cells in rows.identifiers.items()}
    notes += _outcome_notes(saved, rows)
    return Predictions(pd.DataFrame(naming | columns), warnings, notes)


def _rank(scores: np.ndarray, identifiers: np.ndarray, seed: int) -> np.ndarray:
    """Each patient's rank (patients,), from 1 for the highest score, with ties broken at random.

    The random order is assigned by identifier, so sorting a file that has identifiers changes no one's treatment.
    """
    count = len(scores)
    tie_breakers = np.empty(count, int)
    tie_breakers[np.argsort(identifiers, kind="stable")] = stream(seed, "cohort ties").permutation(count)
    ranks = np.empty(count, int)
    ranks[np.lexsort((tie_breakers, -scores))] = np.arange(1, count + 1)
    return ranks


def _tie_note(scores: np.ndarray, risks: np.ndarray, places: int, seed: int) -> str:
    """Say whether a tie decided who gets the last places. The scores and risks (patients,) are in order of rank."""
    if 0 < places < len(scores) and scores[places - 1] == scores[places]:
        tied = scores == scores[places]
        risk = "" if np.isnan(risks[places]) else f", at a risk of {percent(risks[places])},"
        return (
            f"{tied.sum()} patients tie{risk} for the last {tied[:places].sum()} places. The tie was broken at random, "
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
