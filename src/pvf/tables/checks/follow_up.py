"""Detecting a column that holds the time of follow-up, or that says when it began or how it ended.

Follow-up ends at the event, so its length is not known at the time of prediction. As a feature it leaks the outcome.
"""

import math
from collections.abc import Mapping

import numpy as np

from pvf._utils.splits import independent_rows, patients_of
from pvf.metrics.risks import rank_separation
from pvf.tables.advice import Finding
from pvf.tables.columns import names
from pvf.tables.dataset import Field
from pvf.tables.privacy import count_text
from pvf.tables.topics import Topic

_MIN_DISTINCT = 5  # a time of follow-up has at least this many different values
_MIN_DISTINCT_UNNAMED = 35  # the same, if the column's name gives no hint; this rules out rating scales
_MANY_CENSORED = 0.1  # risks are biased if this share of the rows without the event left before half of the events
_LATE_ENTRY_CHANCE = 1e-6  # a column must be less likely than this to stay below the time of follow-up by chance
_OR_ANOTHER_HORIZON = "{} (or another horizon, in that column's unit)"


def is_follow_up(name: str, values: np.ndarray, positive: np.ndarray) -> bool:
    """Whether `values` (rows,) look like times of follow-up, by a Mann-Whitney test and their distribution's shape.

    The less the column's name suggests such a time, the more evidence is required of the values. The test treats rows
    as independent, so pass one row for each patient.
    """
    known = np.isfinite(values)
    time, event = values[known], positive[known]
    distinct = len(np.unique(time))
    if distinct < _MIN_DISTINCT or time.min() < 0 or event.all() or not event.any():
        return False
    z = rank_separation(time, event)
    if names.suggests_follow_up(name):
        return abs(z) > 1.96
    if names.suggests_baseline(name):
        return False
    if z > 0:  # the positive class may be the survivors
        event, z = ~event, -z
        if not names.weakly_suggests_follow_up(name) or not _ends_with_the_study(time, event):
            return False
    # Some events occur soon after time 0, whereas an ordinary measurement stays well above 0 even in those with events.
    if np.quantile(time[event], 0.1) > 0.4 * np.median(time[~event]):
        return False
    if names.weakly_suggests_follow_up(name):
        return z < -1.96
    return z < -3.5 and distinct >= _MIN_DISTINCT_UNNAMED and _ends_with_the_study(time, event)


def _ends_with_the_study(time: np.ndarray, event: np.ndarray) -> bool:
    """Whether the values are distributed like follow-up in a study with a fixed end (administrative censoring).

    Events then become rarer with time, and the times of the other rows stop at an upper limit, with no long tail.
    """
    first, middle = np.quantile(time[event], [0.1, 0.5])
    others_first, others_middle, others_late = np.quantile(time[~event], [0.1, 0.5, 0.95])
    last = time.max()
    thins_out = first < min(0.5 * middle, others_first) and middle < min(0.5 * last, 0.75 * others_middle)
    stops_short = last - others_late <= min(0.25 * others_late, 0.5 * (others_late - others_middle))
    is_proportion = last <= 1 or last == 100
    # A uniformly distributed protective factor can also meet the conditions above. So a Kolmogorov-Smirnov test must
    # reject uniformity: 1.63 is the 1% critical value of its limiting distribution, `scipy.stats.kstwobign`.
    ks_statistic = np.abs(np.sort(time) / last - np.linspace(0, 1, len(time))).max() * np.sqrt(len(time))
    return bool(thins_out and stops_short and not is_proportion and ks_statistic > 1.63)


def follow_up_findings(
    columns: Mapping[str, np.ndarray], positive: np.ndarray, time: np.ndarray | None
) -> dict[str, Finding]:
    """Find the columns (rows,) that look like a time of follow-up, or that copy `time`, the one that was declared.

    The first answer takes the first such column as the time, and drops any others. Dropping the only one is no answer
    if that would hide censoring.
    """
    found = [name for name, values in columns.items() if _copies(values, time) or is_follow_up(name, values, positive)]
    text = (
        "looks like a time of follow-up, and is associated with the outcome. Such a time ends at the outcome, so it is "
        "not known beforehand."
    )
    findings = {}
    for name in found:
        finding, values = Finding.about(name, text, Topic.FOLLOW_UP), columns[name]
        dropped = finding.remedy("drop", name)
        if time is not None or not _is_the_event(values, positive):
            findings[name] = dropped
        elif name != found[0]:
            findings[name] = _remedy_time(dropped, values)
        elif found[1:] or _censored_early(values, positive).mean() < _MANY_CENSORED:
            findings[name] = _remedy_time(finding, values).remedy("drop", name)
        else:
            findings[name] = _remedy_time(finding, values, or_else="drop")
    return findings


def _copies(values: np.ndarray, time: np.ndarray | None) -> bool:
    if time is None:
        return False
    return len(np.unique(values[values == time])) >= max(_MIN_DISTINCT, len(set(time)) / 2)


def _is_the_event(time: np.ndarray, positive: np.ndarray) -> bool:
    """Whether the positive class is the one that ends the follow-up, and not the survivors."""
    known = ~np.isnan(time)
    return rank_separation(time[known], positive[known]) < 0


def _censored_early(time: np.ndarray, event: np.ndarray) -> np.ndarray:
    """For each row without the event, whether its follow-up ended before half of the events had happened."""
    return time[~event] < np.nanmedian(time[event])


def _remedy_time(finding: Finding, time: np.ndarray, or_else: str = "") -> Finding:
    """Add the answer that the column is the time. The horizon that it proposes is the median, to one digit."""
    horizon = float(f"{np.nanmedian(time[time > 0]):.1g}")
    return finding.remedy("time", finding.column, horizon, words=_OR_ANOTHER_HORIZON, or_else=or_else)


def ending_finding(field: Field, values: np.ndarray, positive: np.ndarray, time: np.ndarray) -> Finding | None:
    """Find out if a feature with a few values, such as `died`, may in fact mark a competing event.

    The signs are its name, or a value whose rows almost never have the event and leave the follow-up early.
    """
    distinct = np.unique(values[~np.isnan(values)])
    if not 2 <= len(distinct) <= _MIN_DISTINCT or len(np.unique(values[~positive & ~np.isnan(values)])) < 2:
        return None
    earliness = {value: -rank_separation(time[~positive], values[~positive] == value) for value in distinct}
    value = max(earliness, key=earliness.__getitem__)
    events, expected = positive[values == value].sum(), positive.mean() * (values == value).sum()
    excludes_the_event = expected >= 5 and events <= 0.02 * expected and earliness[value] > 1.64
    if not (excludes_the_event or names.suggests_ending(field.name)):
        return None
    is_clear = excludes_the_event and len(distinct) == 2
    return ending_question(field, [value] if is_clear else sorted(distinct, key=earliness.__getitem__, reverse=True))


def ending_question(field: Field, values: list[float]) -> Finding:
    """Ask whether a feature marks a competing event. `values` are those that could do so, the likeliest first."""
    text = (
        "may mark another ending, such as death. It is then no feature, and treating those patients as censored makes "
        "the risks too high."
    )
    finding = Finding.about(field.name, text, Topic.ENDING)
    for value in values:
        label = field.levels[int(value)] if field.levels else f"{value:g}"
        otherwise = "leave it out of X, and pass it to fit as competing" if value == values[0] else ""
        finding = finding.remedy("competing", f"{field.name}={label}", otherwise=otherwise)
    return finding


def censoring_finding(name: str, values: np.ndarray, positive: np.ndarray, groups: np.ndarray | None) -> Finding | None:
    """Find out if a dropped column looks like a time of follow-up and shows that many patients were censored early.

    Dropping the column removes the leak, but those patients still count as free of the event.
    """
    independent = independent_rows(positive, groups)
    if not is_follow_up(name, values[independent], positive[independent]):
        return None
    is_the_event = _is_the_event(values[independent], positive[independent])
    early = _censored_early(values, positive if is_the_event else ~positive)
    if early.mean() < _MANY_CENSORED:
        return None
    text = (
        f"is dropped, but looks like a time of follow-up. If it is one, {count_text(early.sum())} rows count as free "
        "of the event though their follow-up ended before half of the events had happened. That biases risks."
    )
    finding = Finding.about(name, text, Topic.CENSORING)
    return _remedy_time(finding, values) if is_the_event else finding


def late_entry_finding(
    name: str, values: np.ndarray, time: np.ndarray, positive: np.ndarray, groups: np.ndarray | None
) -> Finding | None:
    """Find out if a column (rows,) may be the time of late entry (left truncation), since it never exceeds `time`.

    Patients who join late must have stayed free of the event until then, so counting them from 0 makes risks too low.
    A column that mostly equals the time of those without the event is another endpoint's time, and not an entry.
    """
    known = np.isfinite(values)
    if not known.any() or (values[known] > time[known]).any():
        return None
    if 2 * (values == time)[~positive].sum() > (known & ~positive).sum():
        return None
    _, entry, end = np.unique(np.column_stack([patients_of(groups, len(time)), values, time])[known], axis=0).T
    if _log_chance_of_no_excess(entry, end) > math.log(_LATE_ENTRY_CHANCE):
        return None
    text = (
        "never exceeds the time of follow-up, far more surely than by chance. If patients joined late (left "
        "truncation), the risks would be too low, because pvf does not model late entry."
    )
    return Finding.about(name, text, Topic.LATE_ENTRY).remedy_by_hand(
        "give each patient one row, with the time counted from their entry; the risk is then that from entry"
    )


def _log_chance_of_no_excess(entry: np.ndarray, end: np.ndarray) -> float:
    """An exact permutation test: the log of the share of all pairings in which no `entry` exceeds its `end`.

    Going from the earliest end to the latest, each must get one of the entries up to it that are not yet taken.
    """
    taken = np.arange(len(end))
    fitting = np.searchsorted(np.sort(entry), np.sort(end), side="right")
    return float(np.log((fitting - taken) / (len(end) - taken)).sum())
