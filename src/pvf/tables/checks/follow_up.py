"""Detecting a column that holds the time of follow-up, or that says how it ended.

Follow-up ends at the event, so its length is not known at the time of prediction. As a feature it leaks the outcome.
"""

import numpy as np

from pvf._utils.splits import independent_rows
from pvf.metrics.risks import rank_separation
from pvf.tables.advice import Finding
from pvf.tables.columns import names
from pvf.tables.dataset import Field
from pvf.tables.target_labels import PLACEHOLDER

_KIND = "look like times of follow-up"
_MIN_DISTINCT = 5  # a time of follow-up has at least this many different values
_MIN_DISTINCT_UNNAMED = 35  # the same, if the column's name gives no hint; this rules out rating scales
_HORIZON_ADVICE = "For the risk of the outcome within a given time, give {}."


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


def follow_up_finding(name: str, values: np.ndarray, positive: np.ndarray, time: np.ndarray | None) -> Finding | None:
    """Warn if a feature looks like a time of follow-up, or copies `time`, the follow-up that the user declared."""
    is_copy_of_time = False
    if time is not None:
        shared = len(np.unique(values[values == time]))
        is_copy_of_time = shared >= max(_MIN_DISTINCT, len(set(time)) / 2)
    if not (is_copy_of_time or is_follow_up(name, values, positive)):
        return None
    text = (
        "looks like a time of follow-up, and is associated with the outcome. Such a time ends at the outcome, so it is "
        "not known beforehand."
    )
    finding = Finding.about(name, text, _KIND)
    if time is not None:
        return finding.advise("If it is one, give {}.", "drop", name)
    otherwise = "If it is one, drop it. The risks then hold only if all patients could be followed equally long."
    return finding.advise(_HORIZON_ADVICE, "time", name, otherwise=otherwise)


def ending_finding(field: Field, values: np.ndarray, positive: np.ndarray, time: np.ndarray) -> Finding | None:
    """Warn if a feature with a few values, such as `died`, may in fact mark a competing event.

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
    label = field.levels[int(value)] if field.levels else f"{value:g}"
    text = (
        "may mark another ending, such as death. Does it end the follow-up? It is then no feature, and treating those "
        "patients as censored makes the risks too high."
    )
    finding = Finding.about(field.name, text, "may mark another ending")
    marked = f"{field.name}={label if excludes_the_event and len(distinct) == 2 else PLACEHOLDER}"
    otherwise = "If so, leave it out of X, and pass it to fit as competing."
    return finding.advise("If so, give {}.", "competing", marked, otherwise=otherwise)


def censoring_finding(name: str, values: np.ndarray, positive: np.ndarray, groups: np.ndarray | None) -> Finding | None:
    """Warn if a dropped column looks like a time of follow-up and shows that many patients were censored early.

    Dropping the column removes the leak, but those patients still count as negative.
    """
    independent = independent_rows(positive, groups)
    if not is_follow_up(name, values[independent], positive[independent]):
        return None
    early = values[~positive] < np.nanmedian(values[positive])
    if early.mean() < 0.1:
        return None
    text = (
        f"is dropped, but looks like a time of follow-up. If it is one, {early.sum():,} rows count as free of the "
        "outcome though their follow-up ended before half of the events had happened. That biases risks."
    )
    return Finding.about(name, text, _KIND).advise(_HORIZON_ADVICE, "time", name)
