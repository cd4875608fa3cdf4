"""From a whole table to one model: the guide teaches the candidates, and then judges them on other replicas."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pvf._utils.randomness import draw_seed
from pvf._utils.splits import patients_of, resample
from pvf.exceptions import InputError, listing
from pvf.models.cards import Card, Columns
from pvf.models.cuts import Goal
from pvf.models.fitting.constraints import Constraints
from pvf.models.fitting.formulas import as_formula, formulas
from pvf.models.fitting.points import as_point_score, point_scores
from pvf.models.fitting.training_set import TrainingSet
from pvf.models.fitting.trees import trees
from pvf.models.follow_up import Outcomes
from pvf.models.pools.calibrated import CalibratedEstimator
from pvf.models.pools.candidates import Pool
from pvf.models.pools.encoding import noise_kinds
from pvf.models.pools.families import Family
from pvf.models.pools.privacy import stored_rows_warnings
from pvf.models.prevalence import corrected, population_weights, prior_correction
from pvf.models.ranking import TOLERANCE, OutcomeCheck, Predictions, rank_candidates
from pvf.models.risk_model import RiskModel
from pvf.models.wording import card_name
from pvf.noise.assignment import resolve
from pvf.noise.kinds import Strength
from pvf.selection.aggregation import Sampling, leaders
from pvf.selection.engines.guided import Replicas, copies_of
from pvf.selection.guide import Guide
from pvf.tables.dataset import Dataset

Rule = Card | CalibratedEstimator

_TAUGHT_ON = 3000  # replicas
_MOST_COPIED = 10_000  # rows
_REFITS, _REFITS_IF_LARGE = 20, 5  # of the guide, for the stability


@dataclass(frozen=True, kw_only=True)
class FitSettings:
    goal: Goal
    families: Sequence[str]  # of logistic, tree and points
    max_size: int
    pool: Sequence[Family] | None  # in their place
    strength: Strength
    sampling: Sampling
    horizon: float | None
    prevalence: float | None
    constraints: Constraints


@dataclass(frozen=True, kw_only=True, repr=False)
class FitResult:
    model: RiskModel
    reference: np.ndarray  # (rows,) the risks from which the cut was found. They tell of patients, so are never saved
    table: pd.DataFrame  # a row for each candidate, the winner first
    scores: pd.DataFrame  # a column for each candidate, a row for each perturbed set
    tied: list[str]  # those that are about as good as the best, the winner first
    traditional: list[str]  # those that lead on the own rows
    noise: dict[str, str]  # by field
    sigma: float
    stability: float | None  # the share of resamples in which the winner is still about as good as the best
    tolerance: float  # within this share of the best, the smallest candidate wins
    warnings: list[str]
    engine: str = "sampled"

    @property
    def best(self) -> str:
        return self.tied[0]

    def sentences(self) -> list[str]:
        others = listing(self.tied[1:], 4)
        smallest = f"the smallest that is within {self.tolerance:.0%} of the best, or else " if self.tolerance else ""
        sentences = [
            f"Guided PVF picks {self.best!r}, of {len(self.table)} candidates.",
            f"It takes {smallest}the one whose score and Brier score come nearest to the best.",
            f"Also about as good: {others}." if others else "No other is about as good.",
        ]
        if any(name.startswith("untaught") for name in self.table.index):
            sentences.append("An untaught candidate learned from the outcomes alone, without the guide's risks.")
        if refuted := self.table["refuted"].sum():
            sentences.insert(
                2,
                f"The table's own outcomes refute {refuted}, which fit them clearly worse than another. If that is all "
                "that the guide favours, the one that fits them best wins.",
            )
        if self.stability is not None:
            sentences.append(f"The winner stays about as good in {self.stability:.0%} of resamples of the patients.")
        return sentences


def choose_model(
    dataset: Dataset, settings: FitSettings, rng: np.random.Generator, *, with_stability: bool
) -> FitResult:
    """Candidates learn at the table's share of cases. They are judged, and cut, at the population's."""
    values, goal = dataset.values, settings.goal
    outcomes, of_row = Outcomes.of(dataset, settings.horizon), patients_of(dataset.groups, len(values))
    patients = int(of_row.max()) + 1
    shift = prior_correction(dataset.positive.mean(), settings.prevalence)
    weights = None if settings.prevalence is None else population_weights(dataset.positive, settings.prevalence)

    nominal = [at for at, field in enumerate(dataset.fields) if field.kind == "nominal"]
    guide = Guide.fit(values, outcomes.completed, rng, nominal=nominal, groups=dataset.groups)
    copied = np.sort(rng.permutation(len(values))[:_MOST_COPIED])
    perturbation, noise = resolve(values[copied], settings.strength, declared=noise_kinds(dataset.fields))
    taught = Replicas.draw(guide, perturbation, rng, math.ceil(_TAUGHT_ON / len(copied)), copied)
    training = TrainingSet.of(dataset, outcomes, replicas=taught.table, risks=taught.risks.ravel(), patients=patients)
    pool = None if settings.pool is None else Pool(settings.pool, dataset, training, rng)
    rules: Mapping[str, Rule] = dict(pool.candidates()) if pool else _cards(training, settings, of_row, draw_seed(rng))
    names, sizes = list(rules), np.array([rule.size for rule in rules.values()])
    plain = _risks(rules.values(), training, values)
    check = None if pool else OutcomeCheck(plain, sizes, training, of_row)  # an estimator may know its rows by heart

    replicas = Replicas.draw(guide, perturbation, rng, copies_of(perturbation, settings.sampling), copied)
    risks = _risks(rules.values(), training, replicas.table).reshape(len(rules), *replicas.risks.shape)
    noisy = Predictions.of(corrected(risks, shift), goal, patients, None if weights is None else weights[copied])
    # A point score has already given up some accuracy for its steps, and so gives up no more to be short.
    tolerance = 0 if "points" in settings.families else TOLERANCE
    rank = partial(
        rank_candidates,
        sizes=sizes,
        outcomes=check,
        goal=goal,
        tolerance=tolerance,
        sampling=settings.sampling,
        rng=rng,
    )
    ranking = rank(noisy, corrected(replicas.risks, shift))
    winner, stays = ranking.order[0], []
    for _ in range(with_stability * (_REFITS if len(values) <= _MOST_COPIED else _REFITS_IF_LARGE)):
        drawn = resample(rng, outcomes.seen, dataset.groups)
        rows = np.sort(replicas.among(drawn))
        guided = corrected(replicas.risks_by(guide.refitted(rng, drawn)), shift)
        stays.append(rank(noisy.take(rows), guided[:, rows]).as_good[winner])

    rule, reference = rules[names[winner]], plain[winner]
    if pool and isinstance(rule, CalibratedEstimator):
        rule, reference = pool.recalibrated(winner, rule)
    reference = corrected(reference, shift)
    rule = rule.recalibrated(shift, 1) if shift else rule
    model = _finished(rule, goal.cut(reference, patients, weights), training, dataset, settings)
    on_own_rows = Predictions.of(corrected(plain, shift)[:, None], goal, patients, weights)
    unperturbed = on_own_rows.scores(goal.metric, outcomes.completed[None])[:, 0]
    columns = {
        "score": ranking.scores,
        "unperturbed": unperturbed,
        "rank": np.argsort(ranking.order) + 1,
        "engine": FitResult.engine,
        "brier": ranking.briers,
        "about_as_good": ranking.as_good,
        "refuted": False if check is None else check.refuted,
    }
    index = pd.Index(names, name="model")
    return FitResult(
        model=model,
        reference=reference,
        table=pd.DataFrame(columns, index).iloc[ranking.order],
        scores=pd.DataFrame(ranking.by_set.T, columns=index),
        tied=[names[at] for at in ranking.order if ranking.as_good[at]],
        traditional=[names[at] for at in np.flatnonzero(leaders(unperturbed))],
        noise={dataset.fields[at].name: kind for at, kind in noise["noise"].items()},
        sigma=settings.strength.sigma,
        stability=float(np.mean(stays)) if stays else None,
        tolerance=tolerance,
        warnings=[*settings.constraints.warnings(dataset, outcomes.seen, model), *_privacy_warnings(rule, values)],
    )


def _cards(training: TrainingSet, settings: FitSettings, patients: np.ndarray, seed: int) -> dict[str, Card]:
    """Of each family: a taught card of each size, and the one that the outcomes alone would give."""
    learners: dict[str, Callable[..., Iterator[Card]]] = {
        "logistic": formulas,
        "tree": partial(trees, seed=seed),
        "points": point_scores,
    }
    cards: dict[str, Card] = {}
    training = training.without_idle_values(settings.constraints.keep)
    alone = training.untaught()
    for family in settings.families:
        taught, untaught = (
            list(learners[family](rows, settings.max_size, settings.constraints)) for rows in (training, alone)
        )
        cards |= {card_name(card): card for card in taught}
        if untaught:
            risks = np.array([card.risks(alone.columns, alone.rows) for card in untaught])
            best = untaught[OutcomeCheck(risks, np.array([card.size for card in untaught]), alone, patients).best]
            cards[f"untaught {card_name(best)}"] = best
    if not cards and settings.constraints.keep:
        raise InputError(
            f"No model of this family and size can use {listing(sorted(settings.constraints.keep))}. A tree needs a "
            "leaf more than it has columns to keep, and 2% of the rows in each. Allow a larger size or another family."
        )
    constant = as_point_score([], training) if "points" in settings.families else as_formula({}, training)
    return cards or {"one risk for all": constant}


def _risks(rules: Iterable[Rule], training: TrainingSet, values: np.ndarray) -> np.ndarray:
    """(candidates, rows)."""
    columns = Columns.of(training.fills, values)
    return np.array([rule.risks(columns, len(values)) for rule in rules])


def _finished(rule: Rule, cut: float, training: TrainingSet, dataset: Dataset, settings: FitSettings) -> RiskModel:
    used = rule.fields
    fields = tuple(field for field in dataset.fields if field.name in used)
    numbers = {field.name: training.own(field.name) for field in fields if field.kind == "numeric"}
    return RiskModel(
        fields=fields,
        fills={field.name: training.fills[field.name] for field in fields},
        ranges={name: (float(own.min()), float(own.max())) for name, own in numbers.items()},
        rule=rule,
        cut=cut,
        classes=dataset.classes,
        horizon=settings.horizon,
        prevalence=settings.prevalence,
    )


def _privacy_warnings(rule: Rule, values: np.ndarray) -> list[str]:
    if not isinstance(rule, CalibratedEstimator):
        return []
    return stored_rows_warnings(rule.estimator, rule.transformer.transform(values)[:, rule.columns])
