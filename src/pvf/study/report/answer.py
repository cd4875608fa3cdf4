"""The sentences of the report's first screen, computed from the tables: the answer, and what it depends on.

They use the headline metric, and PVF with a cross-fitted sigma. None in place of a data set's name stands for the
synthetic study.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvf.metrics.display import metric_label
from pvf.study.report.comparisons import direction, interval_of, over_the_grid
from pvf.study.report.look import Look
from pvf.study.report.phrases import MAX_NAMED, Phrases, counted, joined

_PVF = "pvf_cross_fitted"
_FEW_UNITS = 10  # an interval that rests on fewer gets a caution
PvfRows = dict[str | None, pd.Series]  # PVF's row of the table of methods, by data set


@dataclass(frozen=True)
class Answer:
    """Does PVF choose better models?"""

    sentences: list[str]  # the verdict, and its size
    checks: list[str]  # log loss, the rule for ties, the paper's claims, and what the intervals rest on
    basis: str  # the metric and the rules behind the sentences, for the caption of the opening figure


def answer_of(tables: dict[str, pd.DataFrame], phrases: Phrases) -> Answer:
    look = phrases.look
    pvf: PvfRows = {}
    if "synthetic_methods" in tables:
        pvf[None] = over_the_grid(tables["synthetic_bands"], look.headline(tables["synthetic_methods"])).loc[_PVF]
    if "real_methods" in tables:
        rows = look.headline(tables["real_methods"])
        pvf |= dict(rows[rows["method"] == _PVF].set_index("dataset").iterrows())
    if not pvf:
        return Answer(["This run cannot say, because it has no data."], [], "Every data set was left out.")

    name = look.labels.get(_PVF, "PVF")
    label, *of_synthetic = map(metric_label, headline_metrics(tables, look))
    chosen_by = label + "".join(f" (on the synthetic data, by {other})" for other in of_synthetic)
    basis = (
        f"Models are chosen by {chosen_by}, and {name}'s sigma is cross-fitted: chosen for its wins minus losses on "
        "some repetitions or splits, and scored on the others. A difference is clear if its 95% interval excludes zero."
    )
    if len(pvf) > 1 + MAX_NAMED:
        basis += " The intervals are not corrected for the number of comparisons."
    sentences = [f"{_verdict(pvf)}: {name} {phrases.standing(pvf)}.", _effect_sizes(pvf, label, phrases)]
    checks = [
        _against_log_loss(pvf, name, phrases),
        _other_tie_rule(pvf[None], name) if None in pvf else "",
        _failed_claims(tables["claims"]),
        _units(pvf, phrases),
    ]
    return Answer(sentences, [check for check in checks if check], basis)


def headline_metrics(tables: dict[str, pd.DataFrame], look: Look) -> list[str]:
    """The answer's metric. A second one follows if the synthetic study cannot compute that."""
    names = [name for name in ("real_methods", "synthetic_methods") if name in tables]
    return list(dict.fromkeys(look.metric_of(tables[name]) for name in names))


def _real(pvf: PvfRows) -> dict[str, pd.Series]:
    return {name: row for name, row in pvf.items() if name is not None}


def _verdict(pvf: PvfRows) -> str:
    seen = {direction(row["low"], row["high"]) for row in pvf.values()}
    if seen == {"better"}:
        return "Yes"
    if "better" in seen:
        return "It depends on the data" if "worse" in seen else "Sometimes"
    if "worse" in seen:
        return "No"
    return "Not clearly" if "unclear" in seen else "This run cannot say"


def _effect_sizes(pvf: PvfRows, label: str, phrases: Phrases) -> str:
    scores = {name: (row["score"], row["score"] - row["difference"]) for name, row in pvf.items()}
    clauses = []
    if None in scores:
        ours, theirs = scores[None]
        clauses.append(f"on the synthetic data it finds the true features {ours:.1%} of the time against {theirs:.1%}")
    names = list(_real(pvf))
    kinds = {"generated" if phrases.origins[name].is_generated else "real" for name in names}
    start = f"on {' and '.join(sorted(kinds, reverse=True))} data its {label} is"
    if len(names) > MAX_NAMED:
        by_table = defaultdict(list)  # each table has the same weight, however many variants it has
        for name in names:
            by_table[phrases.origins[name]].append(scores[name])
        ours, theirs = np.mean([np.mean(variants, axis=0) for variants in by_table.values()], axis=0)
        averaged = phrases.tables(names) if len(by_table) > 1 else phrases.count(names)
        clauses.append(f"{start} {ours:.2f} against {theirs:.2f}, averaged over {averaged}")
    elif names:
        each = [f"{scores[name][0]:.2f} against {scores[name][1]:.2f} on {phrases.look.name(name)}" for name in names]
        clauses.append(f"{start} {joined(each)}")
    sentence = ", and ".join(clauses)
    return f"{sentence[0].upper()}{sentence[1:]}."


def _against_log_loss(pvf: PvfRows, name: str, phrases: Phrases) -> str:
    """The paired test against selection by log loss.

    This rival is fixed in advance, because the best of several rivals would have an optimistically biased score.
    """
    sentence = f"In a paired test, {name} {phrases.standing(pvf, 'log_loss', 'over_log_loss')}."
    if None in pvf:
        ours, lead = pvf[None]["score"], pvf[None]["over_log_loss"]
        rival = phrases.method("log_loss")
        sentence += f" Choosing by {rival} needs no noise, and finds the true features {ours - lead:.1%} of the time."
    return sentence


def _other_tie_rule(row: pd.Series, name: str) -> str:
    """What becomes of the synthetic study's result if ties are not split, but go to the first candidate."""
    kinds, sizes = [], []
    for column in ("difference", "difference_first"):
        kinds.append(direction(*interval_of(row, column)))
        if kinds[-1] in ("better", "worse"):
            sizes.append(f"{'gain' if kinds[-1] == 'better' else 'loss'} of {100 * abs(row[column]):.1f} points")
        else:
            sizes.append(f"difference of {100 * row[column]:+z.1f} points (not clear)")
    effect = "does not change" if kinds[0] == kinds[1] else "changes"
    return (
        f"The rule for ties {effect} the synthetic verdict. Here ties are split evenly. If they went to the first "
        f"candidate, which is the true pair, {name}'s {sizes[0]} would be a {sizes[1]}."
    )


def _failed_claims(claims: pd.DataFrame) -> str:
    verdicts = claims.loc[claims["verdict"] != "not tested", "verdict"]
    if verdicts.empty:
        return ""
    counts = [f"{sum(verdicts == each)} {each}" for each in ("not reproduced", "compatible", "reproduced")]
    return f"This run tests {counted(len(verdicts), 'claim')} of the paper, one metric at a time: {joined(counts)}."


def _units(pvf: PvfRows, phrases: Phrases) -> str:
    """How many independent units the intervals rest on."""
    units = {name: int(row["independent_units"]) for name, row in _real(pvf).items()}
    parts = []
    if None in pvf:
        parts.append(f"{counted(int(pvf[None]['independent_units']), 'repetition')} of the synthetic data")
    if len(units) > MAX_NAMED:
        fewest, most = min(units.values()), max(units.values())
        unit = phrases.origins[next(iter(units))].unit
        each = counted(most, unit) if fewest == most else f"{fewest:,} to {counted(most, unit)}"
        parts.append(f"{each} for each of the {phrases.count(units)}")
    else:
        for name, count in units.items():
            parts.append(f"{counted(count, phrases.origins[name].unit)} of {phrases.look.name(name)}")
    text = f"The intervals rest on these independent units: {joined(parts)}."
    if len(units) <= MAX_NAMED and phrases.share_tables(units):
        text += f" Those data sets are {phrases.count(units)}."
    if units and min(units.values()) < _FEW_UNITS:
        text += (
            f" With fewer than {_FEW_UNITS} units, a verdict can change with the seed. "
            f"For a steadier one, set real.partitions to {_FEW_UNITS} or more."
        )
    return text
