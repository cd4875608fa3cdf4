"""Model distillation and selection: the procedure that turns a table into one small risk model.

A flexible model, the guide, is fitted first. Small candidates are then distilled from it: they are fitted to the
observed outcomes together with the guide's risks for replicas, which are noisy copies of the rows. Guided PVF ranks the
candidates on a second, independent set of replicas, and the winner gets its risk threshold.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from pvf._utils.randomness import draw_seed, generator
from pvf._utils.splits import resample
from pvf.exceptions import InputError, listing
from pvf.models.cards import Card, Columns, Formula, PointScore, Tree
from pvf.models.fitting.constraints import Constraints
from pvf.models.fitting.formulas import as_formula, formulas
from pvf.models.fitting.points import as_point_score, point_scores
from pvf.models.fitting.training_set import TrainingSet
from pvf.models.fitting.trees import trees
from pvf.models.follow_up import check_follow_up, completed_outcomes
from pvf.models.outcomes import Outcomes
from pvf.models.pools.calibrated import CalibratedEstimator
from pvf.models.pools.candidates import Pool
from pvf.models.pools.encoding import noise_kinds
from pvf.models.pools.privacy import stored_rows_warnings
from pvf.models.privacy import with_counts, with_limits
from pvf.models.ranking import DevianceCheck, Ranking, ReplicaPredictions, rank_candidates
from pvf.models.risk_model import RiskModel
from pvf.models.settings import FitSettings
from pvf.noise.assignment import related_features, resolve
from pvf.noise.columns import columns_of
from pvf.selection.aggregation import leaders
from pvf.selection.engines.guided import Replicas, copies_of
from pvf.selection.guide import Guide
from pvf.tables.dataset import Dataset
from pvf.tables.privacy import round_limits

Rule = Card | CalibratedEstimator

_DISTILLATION_REPLICAS = 3000  # the candidates are fitted to at least this many replicas, in whole copies of the rows
_MOST_ROWS_COPIED = 10_000  # in a larger table, replicas are made of a random sample of this many rows
# How many bootstrap resamples estimate the stability. Each refits the guide, so a table of over `_MOST_ROWS_COPIED`
# rows gets fewer.
_REFITS, _REFITS_IF_LARGE = 20, 5


@dataclass(frozen=True, kw_only=True, repr=False)
class FitResult:
    """The chosen model, and the comparison of candidates that led to it."""

    model: RiskModel
    reference: np.ndarray  # (rows,) the risks that the threshold was set from. They are patient data, so never saved
    table: pd.DataFrame  # a row for each candidate, the winner first
    scores: pd.DataFrame  # a column for each candidate, a row for each perturbed set
    tied: list[str]  # the candidates that are about as good as the best, the winner first
    traditional: list[str]  # the candidates with the best score on the original rows, without noise
    noise: dict[str, str]  # the kind of noise that each field got
    sigma: float
    stability: float | None  # the share of bootstrap resamples in which the winner is about as good as the best
    tolerance: float  # of the candidates within this relative distance of the best, the smallest wins
    warnings: list[str]
    engine: str = "sampled"

    @property
    def best(self) -> str:
        return self.tied[0]

    def sentences(self) -> list[str]:
        """Explain to the user how the winner was chosen."""
        sentences = [
            f"Guided PVF picks {self.best!r} from {len(self.table)} candidates. Each is scored on noisy copies of the "
            "rows, against the risks from a flexible model (the guide)."
        ]
        if self.tolerance:
            sentences.append(
                f"It prefers the smallest candidate whose score and Brier score are both within {self.tolerance:.0%} "
                "of the best or, if there is none, the one that comes closest on both."
            )
        else:
            sentences.append("It prefers the candidate that comes closest to the best in both score and Brier score.")
        if ruled_out := self.table["refuted"].sum():
            sentences.append(
                f"{ruled_out} of the candidates {'was' if ruled_out == 1 else 'were'} ruled out for fitting the "
                "observed outcomes clearly worse than another candidate, as measured by the deviance. If this rules "
                "out all the leading candidates, the one with the best fit for its size (the lowest extended BIC) wins."
            )
        others = listing(self.tied[1:], 4)
        sentences.append(f"Also about as good: {others}." if others else "No other candidate is about as good.")
        if any(name.startswith("untaught") for name in self.table.index):
            sentences.append(
                "Candidates marked 'untaught' were fitted to the observed outcomes alone, without the guide's risks."
            )
        if self.stability is not None:
            sentences.append(
                f"The winner is about as good as the best in {self.stability:.0%} of bootstrap resamples of the "
                "patients."
            )
        return sentences


def fit_risk_model(
    dataset: Dataset, outcomes: Outcomes, settings: FitSettings, *, with_stability: bool = False
) -> FitResult:
    """Fit the guide, distil it into candidates, rank them by guided PVF, and set the winner's risk threshold."""
    check_follow_up(dataset, outcomes)
    procedure = _GuidedFit(dataset, outcomes, settings, generator(settings.random_state))
    candidates = procedure.fit_candidates()
    replicas = procedure.draw_replicas(copies_of(procedure.perturbation, settings.sampling))
    predictions = procedure.predict(candidates, replicas)
    ranking = procedure.rank(candidates, predictions, replicas.risks)
    stability = procedure.stability(candidates, predictions, replicas, ranking.order[0]) if with_stability else None
    model, reference = procedure.finish(candidates, ranking.order[0])
    table = procedure.tabulate(candidates, ranking)
    return FitResult(
        model=model,
        reference=reference,
        table=table.iloc[ranking.order],
        scores=pd.DataFrame(ranking.by_set.T, columns=table.index),
        tied=[table.index[at] for at in ranking.order if ranking.as_good[at]],
        traditional=table.index[leaders(table["unperturbed"].to_numpy())].tolist(),
        noise={dataset.fields[at].name: kind for at, kind in procedure.noise["noise"].items()},
        sigma=procedure.strength.sigma,
        stability=stability,
        tolerance=settings.tolerance,
        warnings=[
            *procedure.constraints.warnings(dataset, model),
            *_privacy_warnings(model.rule, dataset.values),
        ],
    )


@dataclass(frozen=True)
class _Candidates:
    """The fitted candidates by name, with the data that they were fitted to."""

    rules: Mapping[str, Rule]
    training: TrainingSet
    pool: Pool | None  # the pool that they come from, or None for the built-in cards
    risks: np.ndarray  # (candidates, rows) for the original rows, before any correction to a stated prevalence

    @property
    def sizes(self) -> np.ndarray:
        return np.array([rule.size for rule in self.rules.values()])

    @cached_property
    def deviance_check(self) -> DevianceCheck | None:
        """The check of fit on the training rows. A pool has none, since its estimators may have memorised them."""
        return None if self.pool else DevianceCheck(self.risks, self.sizes, self.training)


class _GuidedFit:
    """The steps of `fit_risk_model`, which share the guide, the noise and one random generator.

    In a case-control sample, candidates are fitted at the sample's proportion of cases. Their risks are then corrected
    to the population's prevalence, both for ranking them and for setting the threshold.
    """

    def __init__(self, dataset: Dataset, outcomes: Outcomes, settings: FitSettings, rng: np.random.Generator) -> None:
        self.dataset, self.outcomes, self.settings, self.rng = dataset, outcomes, settings, rng
        self.constraints, self.strength = settings.constraints(dataset), settings.strength(len(dataset.values))
        self.completed = completed_outcomes(outcomes, dataset.values, dataset.nominal)
        kinds = noise_kinds(dataset.fields)
        related = related_features(columns_of(dataset.values), self.strength, kinds, dataset.groups)
        self.guide = Guide.fit(
            dataset.values,
            self.completed,
            rng,
            nominal=dataset.nominal,
            groups=dataset.groups,
            chooses_penalty=bool(related),
        )
        self.copied = np.sort(rng.permutation(len(dataset.values))[:_MOST_ROWS_COPIED])
        self.perturbation, self.noise = resolve(
            dataset.values[self.copied],
            self.strength,
            declared=kinds,
            groups=None if dataset.groups is None else dataset.groups[self.copied],
            names=[field.name for field in dataset.fields],
            related=related if len(self.copied) == len(dataset.values) else None,  # a sample of rows has its own
        )

    def draw_replicas(self, copies: int) -> Replicas:
        return Replicas.draw(self.guide, self.perturbation, self.rng, copies, self.copied)

    def fit_candidates(self) -> _Candidates:
        """Distillation: fit the candidates to the observed outcomes and to the guide's risks for new replicas."""
        dataset, settings = self.dataset, self.settings
        replicas = self.draw_replicas(math.ceil(_DISTILLATION_REPLICAS / len(self.copied)))
        training = TrainingSet.of(
            dataset, self.outcomes, completed=self.completed, replicas=replicas.table, risks=replicas.risks.ravel()
        )
        rules: Mapping[str, Rule]
        if settings.pool is None:
            pool, rules = None, _cards(training, settings, self.constraints, draw_seed(self.rng))
        else:
            pool = Pool(settings.pool, dataset, training, self.rng)
            rules = dict(pool.candidates())
        return _Candidates(rules, training, pool, _risks(rules.values(), training, dataset.values))

    def predict(self, candidates: _Candidates, replicas: Replicas) -> ReplicaPredictions:
        risks = _risks(candidates.rules.values(), candidates.training, replicas.table)
        risks = self.outcomes.corrected(risks.reshape(-1, *replicas.risks.shape))
        return ReplicaPredictions.of(risks, self.settings.goal, self.outcomes.copies(self.copied))

    def rank(self, candidates: _Candidates, predictions: ReplicaPredictions, guide_risks: np.ndarray) -> Ranking:
        return rank_candidates(
            predictions,
            self.outcomes.corrected(guide_risks),
            sizes=candidates.sizes,
            check=candidates.deviance_check,
            goal=self.settings.goal,
            tolerance=self.settings.tolerance,
            sampling=self.settings.sampling,
            rng=self.rng,
        )

    def stability(
        self, candidates: _Candidates, predictions: ReplicaPredictions, replicas: Replicas, winner: int
    ) -> float:
        """The share of bootstrap resamples of the patients in which the winner is still about as good as the best.

        The guide is refitted to each resample, but the candidates are not.
        """
        stays = []
        for _ in range(_REFITS if len(self.dataset.values) <= _MOST_ROWS_COPIED else _REFITS_IF_LARGE):
            drawn = resample(self.rng, self.outcomes.positive, self.dataset.groups)
            rows, risks = np.sort(replicas.among(drawn)), replicas.risks_by(self.guide.refitted(self.rng, drawn))
            stays.append(self.rank(candidates, predictions.take(rows), risks[:, rows]).as_good[winner])
        return float(np.mean(stays))

    def finish(self, candidates: _Candidates, winner: int) -> tuple[RiskModel, np.ndarray]:
        """Make the winner into a model with a risk threshold. Also return the risks (rows,) that it was set from.

        An estimator that is not a card is first recalibrated on out-of-fold scores.
        """
        rule, risks, outcomes = list(candidates.rules.values())[winner], candidates.risks[winner], self.outcomes
        if candidates.pool and isinstance(rule, CalibratedEstimator):
            rule, risks = candidates.pool.recalibrated(winner, rule)
        if outcomes.prior_correction:
            rule, risks = rule.recalibrated(outcomes.prior_correction, 1), outcomes.corrected(risks)
        return _as_model(rule, self.settings.goal.cut(risks, outcomes), candidates.training, self.dataset), risks

    def tabulate(self, candidates: _Candidates, ranking: Ranking) -> pd.DataFrame:
        """The table of candidates that users see, still in the order in which they were fitted."""
        goal, check = self.settings.goal, candidates.deviance_check
        unperturbed = ReplicaPredictions.of(self.outcomes.corrected(candidates.risks)[:, None], goal, self.outcomes)
        columns = {
            "score": ranking.scores,
            "unperturbed": unperturbed.scores(goal.metric, self.completed[None])[:, 0],
            "rank": np.argsort(ranking.order) + 1,
            "engine": FitResult.engine,
            "brier": ranking.briers,
            "about_as_good": ranking.as_good,
            "refuted": False if check is None else check.ruled_out,
        }
        return pd.DataFrame(columns, pd.Index(list(candidates.rules), name="model"))


def _cards(training: TrainingSet, settings: FitSettings, constraints: Constraints, seed: int) -> dict[str, Card]:
    """Fit the built-in candidates, and name them.

    Each family has a distilled card of each size. It also has one "untaught" card: of the cards of each size that are
    fitted to the observed outcomes alone, the one with the lowest extended BIC.
    """
    learners: dict[str, Callable[..., Iterator[Card]]] = {
        "logistic": formulas,
        "tree": partial(trees, seed=seed),
        "points": point_scores,
    }
    cards: dict[str, Card] = {}
    training = training.without_uninformative_values(constraints.keep)
    observed = training.without_replicas()
    for family in settings.families:
        distilled = list(learners[family](training, settings.size_limit, constraints))
        undistilled = list(learners[family](observed, settings.size_limit, constraints))
        cards |= {_card_name(card): card for card in distilled}
        if undistilled:
            risks = np.array([card.risks(observed.columns, observed.rows) for card in undistilled])
            sizes = np.array([card.size for card in undistilled])
            best = undistilled[DevianceCheck(risks, sizes, observed).best]
            cards[f"untaught {_card_name(best)}"] = best
    if not cards and constraints.keep:
        raise InputError(
            f"No model of this family and size can use {listing(sorted(constraints.keep))}. A tree needs one "
            "more leaf than there are columns to keep, and at least 2% of the rows in each leaf. Allow a larger size "
            "or another family."
        )
    constant = as_point_score([], training) if "points" in settings.families else as_formula({}, training)
    return cards or {"one risk for all": constant}


def _card_name(card: Card) -> str:
    if isinstance(card, Tree):
        return f"tree of {card.size + 1} leaves"
    if isinstance(card, PointScore):
        return f"point score of {card.size} item{'s' * (card.size > 1)}"
    return f"logistic model of {card.size} term{'s' * (card.size > 1)}"


def _risks(rules: Iterable[Rule], training: TrainingSet, values: np.ndarray) -> np.ndarray:
    """Each candidate's risks (candidates, rows) for values (rows, fields), which may be missing."""
    columns = Columns.of(training.fills, values)
    return np.array([rule.risks(columns, len(values)) for rule in rules])


def _as_model(rule: Rule, cut: float, training: TrainingSet, dataset: Dataset) -> RiskModel:
    """Bundle a rule with what is needed to apply it to new rows, keeping only the fields that it uses.

    The model may be shared, so its limits are rounded outward, and its small counts are withheld.
    """
    used = rule.fields
    fields = tuple(field for field in dataset.fields if field.name in used)
    numbers = {field.name: training.imputed(field.name) for field in fields if field.kind == "numeric"}
    ranges = {name: round_limits(values, dataset.groups) for name, values in numbers.items()}
    if isinstance(rule, Formula):
        rule = with_limits(rule, ranges)
    elif isinstance(rule, Tree | PointScore):
        rule = with_counts(rule, training.without_replicas().columns, training.outcomes)
    return RiskModel(
        fields=fields,
        fills={field.name: training.fills[field.name] for field in fields},
        ranges=ranges,
        rule=rule,
        cut=cut,
        classes=dataset.classes,
        horizon=training.outcomes.horizon,
        prevalence=training.outcomes.stated_prevalence,
        has_competing_events=dataset.competing is not None,
        yes_or_no=tuple(name for name, values in numbers.items() if np.array_equal(np.unique(values), [0, 1])),
    )


def _privacy_warnings(rule: Rule, values: np.ndarray) -> list[str]:
    if not isinstance(rule, CalibratedEstimator):
        return []
    return stored_rows_warnings(rule.estimator, rule.transformer.transform(values)[:, rule.columns])
