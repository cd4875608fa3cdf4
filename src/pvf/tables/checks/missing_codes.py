"""Checks on numbers that are codes for a missing value, such as -99, 999, or a blood pressure of 0.

`code_findings` looks for codes that nobody declared, and `report_stated_codes` reports on those that the user did.
"""

import re
from collections.abc import Sequence

import numpy as np

from pvf.exceptions import listing
from pvf.tables.advice import Finding, counted, remedy_missing
from pvf.tables.columns.cells import number
from pvf.tables.columns.column import Column
from pvf.tables.columns.decimals import Decimals
from pvf.tables.dataset import Field
from pvf.tables.privacy import count_text
from pvf.tables.topics import Topic

_CODE = re.compile(r"-?(9+[5-8]?|9+\.9+|88+|77+|666+|5555+|[78])|-1+|-1000*|10{5,}")
_ENOUGH_ROWS = 50  # this many new rows show by themselves which values lie apart
_UNANSWERED = re.compile(
    r"missing|unknown|refus|declin|n.?t know|not (known|asked|appl|avail|done|rec|ans)|^n/?a$|^dk$"
)


def suspected_codes(values: np.ndarray) -> list[float]:
    """The values in a column (rows,) that are common codes for a missing value, and lie apart from its other values."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < 3:
        return []
    is_code = [bool(_CODE.fullmatch(_text(value))) for value in (*distinct[:6], *distinct[-6:])]
    half = len(is_code) // 2
    low = _count_leading([code and value < 0 for code, value in zip(is_code[:half], distinct, strict=False)])
    high = _count_leading(
        [code and value > 0 for code, value in zip(is_code[::-1][:half], distinct[::-1], strict=False)]
    )
    # `low` and `high` count the code-like values at each end. Keep those that are separated from the other values.
    # Codes at the opposite end are left out of each comparison, as they would inflate the range.
    above = _count_separated(distinct[low:], counts[low:], high)
    stop = len(distinct) - above
    below = _count_separated(-distinct[:stop][::-1], counts[:stop][::-1], low)
    if not below and low and _are_only_negatives(distinct[:stop], counts[:stop], low):
        below = low
    zero = [0.0] if _is_impossible_zero(distinct[below:stop], counts[below:stop]) else []
    return [*distinct[:below].tolist(), *zero, *distinct[stop:].tolist()]


def _text(value: float) -> str:
    return f"{value:.0f}" if value.is_integer() else f"{value:.7g}"


def _count_leading(flags: list[bool]) -> int:
    return flags.index(False) if False in flags else len(flags)


def _count_separated(distinct: np.ndarray, counts: np.ndarray, run: int) -> int:
    """How many of the last `run` sorted values are separated from the smaller ones.

    A value is separated if it lies far above the one before it. A smaller jump is enough if it follows a rating scale,
    or is much more frequent than its neighbours. `counts` has the number of rows with each `distinct` value.
    """
    for at in range(max(len(distinct) - run, 2), len(distinct)):
        jump, spread = distinct[at] - distinct[at - 1], distinct[at - 1] - distinct[0]
        if abs(distinct[at]) < 10:  # a code such as 9 must be distinguished from the sparse tail of a count
            is_far = jump >= max(3, 0.75 * spread) and counts[at - 1] >= 3 and (counts[at] > 1 or jump >= 2 * spread)
            ends_a_scale = spread == at - 1 and counts[at - 1] >= 10 and jump >= 2 and distinct[at] > 0
            is_apart = is_far or (ends_a_scale and counts[at:].sum() < counts[:at].mean())
        else:
            is_spike = counts[at] >= max(4, 3 * counts[max(at - 5, 0) : at].mean()) and jump > max(3, 0.1 * spread)
            is_apart = is_spike or jump > max(10, (0.5 if counts[at] > 1 or abs(distinct[at]) > 100 else 1.5) * spread)
        if is_apart:
            return len(distinct) - at
    return 0


def _are_only_negatives(distinct: np.ndarray, counts: np.ndarray, run: int) -> bool:
    """Whether the first `run` values are the only negative ones, and are not the end of a scale such as -1, 0, 1."""
    rest = distinct[run:]
    if len(rest) < 2 or rest[0] < 0:
        return False
    return bool(rest[0] - distinct[run - 1] > 2 or (rest[-1] >= 3 and counts[:run].sum() > 2))


def _is_impossible_zero(distinct: np.ndarray, counts: np.ndarray) -> bool:
    """Whether 0 lies far below all other values of a measurement, as it would for a blood pressure."""
    if len(distinct) < 15 or distinct[0] != 0:
        return False
    lower, median, upper = np.quantile(np.repeat(distinct[1:], counts[1:]), [0.25, 0.5, 0.75])
    least = (0.25 if counts[0] > 1 else 0.5) * median  # a single 0 may be a real extreme, so it needs more distance
    return bool(median > 2.5 * (upper - lower) and distinct[1] > max(upper - lower, least))


def code_findings(field: Field, values: np.ndarray, usual: Sequence[float] = ()) -> list[Finding]:
    """Find codes for a missing value among a feature's values (rows,), by their size or their labels.

    `usual` has some ordinary values of a numeric feature. Against those, a code stands out even in a few new rows, and
    an age of 77 beside two of 50 does not.
    """
    labels = dict(field.labels)
    if field.kind == "ordinal":
        codes_by_label = {label: code for code, label in field.labels}
        levels = np.array([number(codes_by_label.get(level, level), field.decimal) for level in field.levels], float)
        values = levels[values[~np.isnan(values)].astype(int)]
    elif field.kind != "numeric":
        return []
    labelled = [number(code, ".") for code, label in labels.items() if _UNANSWERED.search(label.casefold())]
    suspected = {*suspected_codes(np.append(values, usual)), *labelled}
    if len(usual) and np.isfinite(values).sum() >= _ENOUGH_ROWS:
        suspected.update(suspected_codes(values))
    codes = sorted(code for code in suspected if code is not None and code in values)
    if not codes:
        return []
    is_code = np.isin(values, codes)
    others = values[~is_code & ~np.isnan(values)]
    texts = [_text(code) for code in codes]
    shown = " and ".join(f"{text} ({labels[text]!r})" if text in labels else text for text in texts)
    sentence = f"has {shown} in {counted(int(is_code.sum()), 'row')}"
    if others.size:
        sentence += f", and otherwise runs from {others.min():g} to {others.max():g}"
    finding = Finding.about(field.name, f"{sentence}.", Topic.MISSING_CODE, subjects=tuple(texts))
    return [remedy_missing(finding, *texts)]


def report_stated_codes(
    codes: dict[str | None, list[str]], columns: list[Column], decimals: Decimals
) -> tuple[list[str], list[Finding]]:
    """Note where each code that the user declared was found, and find the columns in which it may be a real value.

    `codes` is as `TableOptions.missing_codes` returns it. A code is in doubt if it was declared for all columns, and
    lies within the range of a column's other values.
    """
    notes: list[str] = []
    findings: list[Finding] = []
    for name, own in codes.items():
        for code in own:
            found, inside = {}, []
            for column in (column for column in columns if name in (None, column.name)):
                decimal = decimals.of(column.name)
                is_code = column.coded([code], (), decimal)
                if is_code.any():
                    found[column.name] = int(column.counts[is_code].sum())
                    numbers = column.numbers(decimal)
                    others = numbers[~column.coded(own, (), decimal)]
                    if name is None and (others < numbers[is_code][0]).any() and (others > numbers[is_code][0]).any():
                        inside.append(column.name)
            where = f"{count_text(sum(found.values()))} cells of {listing(found)}" if found else "no cell"
            notes.append(f"The code {code!r} was read as missing in {where}.")
            elsewhere = [f"{column}={code}" for column in found if column not in inside]
            findings += (_shared_code_finding(column, code, elsewhere) for column in inside)
    return notes, findings


def _shared_code_finding(name: str, code: str, elsewhere: list[str]) -> Finding:
    text = f"has {code} among its other values, and that is declared as a missing value in every column."
    finding = Finding.about(name, text, Topic.SHARED_CODE, subjects=(code,))
    if not elsewhere:
        return finding.remedy_by_hand(f"do not declare {code}")
    return finding.remedy("missing", *elsewhere, words="{} in place of the code for every column")
