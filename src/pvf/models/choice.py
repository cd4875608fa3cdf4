"""From a whole table to one model: the guide teaches the candidates, and then judges them on other replicas."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.labels import Truth
from pvf._utils.randomness import draw_seed
from pvf._utils.splits import patients_of
from pvf.exceptions import listing
from pvf.models.cards import Card, Columns
from pvf.models.cuts import Goal
from pvf.models.fitting.formulas import as_formula, formulas
from pvf.models.fitting.training_set import TrainingSet
from pvf.models.fitting.trees import trees
from pvf.models.pools.calibrated import CalibratedEstimator
from pvf.models.pools.candidates import Pool
from pvf.models.pools.families import Family
from pvf.models.ranking import TOLERANCE, OutcomeCheck, Ranking, Rules, flags_or_risks, judge
from pvf.models.risk_model import RiskModel
from pvf.models.wording import card_name
from pvf.noise.assignment import resolve
from pvf.noise.kinds import Nominal, Numeric, Ordinal, Strength
from pvf.selection.aggregation import Sampling, leaders
from pvf.selection.engines.guided import copies_of, scores_against
from pvf.selection.engines.stability import resample
from pvf.selection.guide import Guide
from pvf.tables.dataset import Dataset

FAMILIES = ("logistic", "tree")
_TAUGHT_ON = 3000  # replicas
_MOST_COPIED = 10_000  # rows
_REFITS, _REFITS_IF_LARGE = 20, 5  # of the guide, for the stability


@dataclass(frozen=True, kw_only=True)
class FitSettings:
    goal: Goal
    families: Sequence[str]  # of FAMILIES
    max_size: int
    pool: Sequence[Family] | None  # in their place
    strength: Strength
    sampling: Sampling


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
    engine: str = "sampled"

    @property
    def best(self) -> str:
        return self.tied[0]

    def sentences(self) -> list[str]:
        others = listing(self.tied[1:], 4)
        sentences = [
            f"Guided PVF picks {self.best!r}, of {len(self.table)} candidates.",
            f"It takes the smallest whose score and Brier score are within {TOLERANCE:.0%} of the best, or else the "
            "one that comes nearest.",
            f"Also about as good: {others}." if others else "No other is about as good.",
        ]
        if refuted := self.table["refuted"].sum():
            sentences.insert(
                2,
                f"The table's own outcomes refute {refuted}, which fit them clearly worse than another. If that is all "
                "that the guide favours, the one that fits them best wins.",
            )
        if self.stability is not None:
            sentences.append(f"The winner stays about as good in {self.stability:.0%} of resamples of the patients.")
        return sentences


class _Copier:
    """Noisy copies of the table's rows, or of so many of them at random."""

    def __init__(self, dataset: Dataset, strength: Strength, rng: np.random.Generator) -> None:
        self.rows = np.sort(rng.permutation(len(dataset.values))[:_MOST_COPIED])
        kinds = {
            at: (Nominal if field.kind == "nominal" else Ordinal)(range(len(field.levels)))
            if field.levels
            else Numeric()
            for at, field in enumerate(dataset.fields)
        }
        self.perturbation, summary = resolve(dataset.values[self.rows], strength, declared=kinds)
        self.noise = {dataset.fields[at].name: noise for at, noise in summary["noise"].items()}

    def draw(self, rng: np.random.Generator, copies: int) -> tuple[np.ndarray, np.ndarray]:
        """The replicas (replicas, fields), and each one's source row."""
        return self.perturbation.draw(rng, copies), np.tile(self.rows, copies)


def choose_model(
    dataset: Dataset, settings: FitSettings, rng: np.random.Generator, *, with_stability: bool
) -> FitResult:
    values, positive, goal = dataset.values, dataset.positive, settings.goal
    of_row = patients_of(dataset.groups, len(values))
    patients = int(of_row.max()) + 1
    nominal = [at for at, field in enumerate(dataset.fields) if field.kind == "nominal"]
    guide = Guide.fit(values, positive, rng, nominal=nominal, groups=dataset.groups)
    copier = _Copier(dataset, settings.strength, rng)

    replicas, sources = copier.draw(rng, -(-_TAUGHT_ON // len(copier.rows)))
    taught = guide.risks(replicas, sources)
    training = TrainingSet.of(dataset.fields, values, positive, replicas=replicas, risks=taught, patients=patients)
    pool = None if settings.pool is None else Pool(settings.pool, dataset, training, rng)
    rules: Rules = _cards(training, settings, of_row, draw_seed(rng)) if pool is None else dict(pool.candidates())
    names, sizes = list(rules), np.array([rule.size for rule in rules.values()])
    plain = _risks(rules.values(), training, values)
    # A pool's estimators may know the rows by heart.
    outcomes = OutcomeCheck(plain, positive, of_row, sizes, len(dataset.fields)) if pool is None else None

    copies = copies_of(copier.perturbation, settings.sampling)
    replicas, sources = copier.draw(rng, copies)
    noisy, inputs = _risks(rules.values(), training, replicas), guide.read(replicas)
    outputs = flags_or_risks(noisy, goal, patients).reshape(len(rules), copies, -1)

    def judged_by(guide: Guide, rows: np.ndarray) -> Ranking:
        """On the copies of some of the copied rows."""
        guided = guide.risks_from(inputs, sources).reshape(copies, -1)
        evidence = noisy.reshape(outputs.shape)[..., rows], outputs[..., rows], guided[:, rows]
        return judge(*evidence, sizes=sizes, outcomes=outcomes, goal=goal, sampling=settings.sampling, rng=rng)

    copied = np.arange(len(copier.rows))
    ranking = judged_by(guide, copied)
    winner, stays = ranking.order[0], []
    for _ in range(with_stability * (_REFITS if len(values) <= _MOST_COPIED else _REFITS_IF_LARGE)):
        drawn = resample(rng, positive, dataset.groups)
        times = np.bincount(drawn, minlength=len(values))[copier.rows]
        stays.append(judged_by(guide.refitted(rng, drawn), np.repeat(copied, times)).as_good[winner])

    rule, reference = rules[names[winner]], plain[winner]
    if pool is not None and isinstance(rule, CalibratedEstimator):
        rule, reference = pool.recalibrated(winner, rule)
    unperturbed = scores_against(goal.metric, Truth(positive), flags_or_risks(plain, goal, patients))
    columns: dict[str, Any] = {
        "score": ranking.scores,
        "unperturbed": unperturbed,
        "rank": np.argsort(ranking.order) + 1,
    }
    columns |= {"engine": FitResult.engine, "brier": ranking.briers, "about_as_good": ranking.as_good}
    columns["refuted"] = False if outcomes is None else outcomes.refuted
    index = pd.Index(names, name="model")
    return FitResult(
        model=_finished(rule, goal.cut(reference, patients), training, dataset),
        reference=reference,
        table=pd.DataFrame(columns, index).iloc[ranking.order],
        scores=pd.DataFrame(ranking.by_set.T, columns=index),
        tied=[names[at] for at in ranking.order if ranking.as_good[at]],
        traditional=[names[at] for at in np.flatnonzero(leaders(unperturbed))],
        noise=copier.noise,
        sigma=settings.strength.sigma,
        stability=float(np.mean(stays)) if stays else None,
    )


def _cards(training: TrainingSet, settings: FitSettings, patients: np.ndarray, seed: int) -> dict[str, Card]:
    """Of each family: a taught card of each size, and the one that the outcomes alone would give."""
    cards: dict[str, Card] = {}
    alone = training.untaught()

    def learned(family: str, source: TrainingSet) -> list[Card]:
        if family == "logistic":
            return list(formulas(source, settings.max_size))
        return list(trees(source, settings.max_size, seed))

    for family in settings.families:
        taught, untaught = learned(family, training), learned(family, alone)
        cards |= {card_name(card): card for card in taught}
        if untaught:
            risks = np.array([card.risks(alone.columns, alone.rows) for card in untaught])
            sizes = np.array([card.size for card in untaught])
            best = untaught[OutcomeCheck(risks, alone.targets > 0, patients, sizes, len(alone.fields)).best]
            cards[f"untaught {card_name(best)}"] = best
    return cards or {"one risk for all": as_formula([], np.zeros(0), training)}


def _risks(rules: Iterable[Card | CalibratedEstimator], training: TrainingSet, values: np.ndarray) -> np.ndarray:
    """(candidates, rows)."""
    columns = Columns.of(training.fills, values)
    return np.array([rule.risks(columns, len(values)) for rule in rules])


def _finished(rule: Card | CalibratedEstimator, cut: float, training: TrainingSet, dataset: Dataset) -> RiskModel:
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
    )
