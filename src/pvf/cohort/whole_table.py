"""`pvf select`: a `PVFClassifier` fitted on all rows, what to expect of it, and the report on both."""

from functools import partial
from typing import Any

from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from pvf._utils.progress import track
from pvf._utils.splits import patients_by_class
from pvf.cohort.estimate.cross_validation import Estimate, estimate
from pvf.cohort.estimate.folds import FEWEST_PER_CLASS
from pvf.cohort.page import figures, findings
from pvf.cohort.page.card import ward_card
from pvf.cohort.page.report import Report, about_table, columns_section, provenance, records
from pvf.cohort.saved import Saved
from pvf.exceptions import InputError
from pvf.metrics.scoring import efficiency_curve
from pvf.models.choice import FitResult
from pvf.models.classifier import PVFClassifier
from pvf.models.cuts import Goal
from pvf.models.risk_model import RiskModel
from pvf.tables.dataset import Dataset

NO_ESTIMATE = (
    "There is no estimate for new patients, since --repeats 0 skipped the cross-validation. Every score here is "
    "optimistic: it is from the rows that the model learned from."
)


def report_whole_table(
    table: str,
    dataset: Dataset,
    classifier: PVFClassifier,
    *,
    repeats: int,
    capacity_is_stated: bool,
    settings: dict[str, Any],
) -> Report:
    positives, negatives = patients_by_class(dataset.positive, dataset.groups)
    if min(positives, negatives) < FEWEST_PER_CLASS:
        raise InputError(
            f"Too few positives ({positives}) or negatives ({negatives}) to learn from: it takes {FEWEST_PER_CLASS} of each."
        )
    goal, seed = Goal.of(classifier.metric, classifier.capacity), settings["seed"]
    with threadpool_limits(1):  # the matrices are too small to gain from threads, whose number could change the digits
        (choice,) = [classifier.fit_dataset(rows, with_stability=True) for rows in track([dataset], "Fitting")]
        found = estimate(classifier, dataset, repeats=repeats, seed=seed) if repeats else None

    warnings = [*dataset.warnings, *findings.size_warnings(dataset)]
    if not (choice.reference >= choice.model.cut).any():
        warnings.append(
            f"The model flags no one in this table, since by {goal.metric.name} that does best. To find those most at "
            "risk, give --capacity in place of --metric."
        )
    warnings += findings.estimate_warnings(goal, found) if found else []
    headline = findings.headline(goal, found, dataset.positive) if found else []
    caution = findings.method(found, dataset) if found else NO_ESTIMATE
    ranking = choice.table.reset_index()
    about = about_table(table, dataset)
    names = {"target": about["target"], "time": dataset.layout.time}
    explanation = choice.model.lines(goal, **names)
    summary = {
        **about,
        "rows": {"training": len(dataset.positive), "validation": 0},
        "metric": goal.metric.name,
        "engine": choice.engine,
        "best": choice.best,
        "tied": choice.tied,
        "traditional": choice.traditional,
        "stability": choice.stability,
        "explanation": explanation,
        "cut": choice.model.cut,
        "caution": caution,
        "warnings": warnings,
        "headline": " ".join(headline) or None,
        **_estimate_data(found, dataset),
        "ranking": records(ranking),
        **provenance(dataset, choice.noise, settings | {"sigma": choice.sigma, "repeats": repeats}),
    }
    sections = [
        "\n".join(headline),
        "\n  ".join([f"The winner: {choice.best}, fitted on all {len(dataset.positive):,} rows.", *explanation]),
        *(_estimate_sections(goal, found) if found else []),
        caution,
        columns_section(dataset, in_full=False),
    ]
    page = {
        "sentences": choice.sentences(),
        "card": ward_card(
            choice.model,
            goal=goal,
            lead=headline,
            made_for=[f"Patients like the {len(dataset.positive):,} rows of {table}."],
            performance=[caution],
            warnings=warnings,
            **names,
        ),
        "goal": goal,
        "estimate": _estimate_page(goal, found, dataset, choice.model) if found else None,
    }
    capacity = goal.capacity if goal.cuts_at_capacity or capacity_is_stated else None
    return Report(
        summary=summary,
        sections=[section for section in sections if section],
        saved=Saved(model=choice.model, layout=dataset.layout, capacity=capacity, seed=seed),
        ranking=ranking,
        figures=partial(_figures, goal, choice, found, dataset),
        template="cohort.html",
        page=page,
    )


def _estimate_data(found: Estimate | None, dataset: Dataset) -> dict[str, Any]:
    if found is None:
        return dict.fromkeys(["expected", "ridge", "cross_validation", "subgroups"])
    expected, ridge = (
        {name: value.to_data() for name, value in measures.items() if name != "ie_by_capacity"}
        for measures in (found.measures, found.ridge_measures)
    )
    return {
        "expected": expected,
        "ridge": ridge,
        "cross_validation": {
            "folds": found.folds.count,
            "repeats": found.folds.repeats,
            "group": dataset.group,
            "confusion": findings.two_by_two(found, dataset.positive),
            "chosen": {name: count / len(found.folds) for name, count in found.predictions.chosen.most_common()},
        },
        "subgroups": None if found.subgroups is None else records(found.subgroups.reset_index()),
    }


def _estimate_sections(goal: Goal, found: Estimate) -> list[str]:
    rows = [("On new patients (95% interval)", "This model", "Ridge")]
    rows += [(f"  {measure.label}", ours, ridge) for measure, ours, ridge in findings.measure_rows(goal, found)]
    sections = [f"{_aligned(rows)}\n{findings.comparison(goal, found)}"]
    if found.subgroups is not None:
        table = findings.subgroup_table(found.subgroups)
        sections.append(_aligned([tuple(table.columns), *table.astype(str).itertuples(index=False)]))
    return sections


def _aligned(rows: list[Any]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _estimate_page(goal: Goal, found: Estimate, dataset: Dataset, model: RiskModel) -> dict[str, Any]:
    counts = found.predictions.chosen
    names = dict.fromkeys([*(name for name, _ in counts.most_common(20)), *model.by_name])
    return {
        "measures": findings.measure_rows(goal, found),
        "comparison": findings.comparison(goal, found),
        "counts": findings.two_by_two(found, dataset.positive),
        "fits": len(found.folds),
        "chosen": [(name, counts[name] / len(found.folds), name in model.by_name) for name in names],
        "subgroups": None if found.subgroups is None else findings.subgroup_table(found.subgroups),
    }


def _figures(goal: Goal, choice: FitResult, found: Estimate | None, dataset: Dataset) -> dict[str, Figure]:
    drawn = {"scores": figures.scores_figure(choice.table, choice.scores, goal.metric.name)}
    if found is None:
        curve = efficiency_curve(dataset.positive, choice.reference >= choice.model.cut)
        return drawn | {"efficiency": figures.efficiency_figure(curve)}
    rows_per_patient = len(dataset.positive) / (found.folds.patients.max() + 1)
    capacity = goal.capacity if goal.cuts_at_capacity else None
    drawn["efficiency"] = figures.efficiency_figure(figures.capacity_curve(found), capacity)
    drawn["calibration"] = figures.calibration_figure(found.predictions.risks, dataset.positive, rows_per_patient)
    drawn["decisions"] = figures.decision_figure(found, dataset.positive)
    if found.subgroups is not None:
        drawn["subgroups"] = figures.subgroup_figure(found.subgroups, goal.capacity)
    return drawn
