"""Recognising rows that are not patients: labels and units under the header, and totals and footnotes below."""

import math
import re
from collections import Counter
from itertools import islice, takewhile
from typing import Any

from pvf.tables.columns.cells import MISSING_AMONG_NUMBERS, bound, fold, is_missing, level_key, number, tidy, with_unit
from pvf.tables.files.grid import Rows
from pvf.tables.privacy import fingerprint

_MOST_LABEL_ROWS = 3
_SAMPLE_ROWS = 300  # how many rows are examined to decide what a column holds
_LAST_ROWS = 10  # in this many final rows, a word such as `Total` is looked for in every column
_SUMMARY = re.compile(
    r"((grand |sub-? ?|column |overall )?totals?|sums?|overall|all|all patients|mean|average|avg|median|sd|std|stdev|"
    r"std\.? dev\w*|standard deviation|min|minimum|max|maximum|count|n|summe|gesamt\w*|ergebnis|mittelwert|totale|"
    r"totaal|totalt|total général|moyenne|somme|suma|promedio|合计|总计|合計|итого|всего)"
    r"( ?\(.*\))? ?[:.]?|.+ totals?|(sub-?)?totals?:? (\d|n ?=|for |of |patients|cases|subjects).*"
)


def _value(cell: Any) -> float | None:
    """The cell's number, under either decimal mark."""
    return value if (value := number(cell, ".")) is not None else number(cell, ",")


def _means_missing(cell: Any) -> bool:
    return is_missing(cell) or fold(cell) in MISSING_AMONG_NUMBERS


def _holds_numbers(rows: list[list[Any]], at: int) -> bool:
    cells = [row[at] for row in rows[:_SAMPLE_ROWS] if not _means_missing(row[at])]
    return sum(_value(cell) is not None for cell in cells) > 0.8 * len(cells)


def _occurs(cell: Any, rows: list[list[Any]], at: int) -> bool:
    key = level_key(cell, ".")
    return any(level_key(other, ".") == key for other in {row[at] for row in rows})


def count_label_rows(rows: list[list[Any]], width: int, outcome: int | None, known: frozenset[str]) -> int:
    """How many of the first rows hold labels, such as survey questions or units, instead of data.

    `outcome` is the index of the target column, if known. `known` is the training table's `Layout.label_cells`.
    """
    for at, row in enumerate(rows[:_MOST_LABEL_ROWS]):
        if any(re.match(r"""\{["']ImportId["']""", str(cell)) for cell in row):  # ends Qualtrics' label rows
            return at + 1
    for at, row in enumerate(rows[: min(_MOST_LABEL_ROWS, len(rows) - 1)]):
        filled = {column: cell for column, cell in enumerate(row[:width]) if not _means_missing(cell)}
        seen_before = bool(filled) and all({fold(cell), fingerprint(cell)} & known for cell in filled.values())
        below = [other for other in rows[_MOST_LABEL_ROWS:] if other != row] or rows[-1:]
        no_units = width > 2 and {tidy(cell) for cell in row[:width]} <= {"", "-"}
        if not (seen_before or no_units or _are_labels(filled, below, outcome, follows_labels=at > 0)):
            return at
    return min(_MOST_LABEL_ROWS, max(len(rows) - 1, 0))


def _are_labels(filled: dict[int, Any], below: list[list[Any]], outcome: int | None, *, follows_labels: bool) -> bool:
    """Whether no cell of a row resembles those below it, and some clearly differ, such as text above numbers."""
    over_numbers = []
    for at, cell in filled.items():
        if _holds_numbers(below, at):
            if _value(cell) is not None or bound(cell, ".") is not None or with_unit(cell, "."):
                return False
            over_numbers.append(fold(cell))
    if any(_occurs(cell, below, at) for at, cell in filled.items()):
        return False
    if outcome is None:
        return len(set(over_numbers)) > 1
    return bool(over_numbers) or (outcome in filled and (len(filled) > 1 or follows_labels) and len(below) >= 10)


def footnotes(rows: Rows, levels: frozenset[str]) -> list[int]:
    """The final lines that have only a first cell, with more words in it than the first cells of the rows above."""
    alone = list(takewhile(lambda numbered: not any(map(tidy, numbered[1][1:])), reversed(rows)))
    above = rows[: len(rows) - len(alone)][-_SAMPLE_ROWS:]
    if not (alone and above):
        return []
    most = max(1, *(len(tidy(row[0]).split()) for _, row in above))
    return [line for line, row in alone if len(tidy(row[0]).split()) > most and fold(row[0]) not in levels]


def summary_rows(rows: Rows, width: int, outcome: int | None, levels: frozenset[str]) -> list[int]:
    """The lines with totals, means and the like. `Total` may also be a category, so the word alone is not enough."""
    named = _named_as_summaries(rows, width, levels)
    others = [row for line, row in rows if line not in named]
    lines = set()
    if named and others:
        by_line = dict(rows)
        out_of_place = {
            at for at in set(named.values()) if _holds_numbers(others, at) or _holds_identifiers(others, at)
        }
        outcomes = set() if outcome is None else {level_key(cell, ".") for cell in {row[outcome] for row in others}}
        words = {at: Counter(row[at] for _, row in rows) for at in set(named.values())}
        for line, at in named.items():
            row = by_line[line]
            is_unique, is_total = words[at][row[at]] == 1, "total" in fold(row[at])
            leads_figures = not any(map(tidy, row[:at])) and _has_only_figures(row, at)
            if at == outcome:
                is_summary = is_unique and is_total and line == rows[-1][0]
            elif at in out_of_place and leads_figures:
                is_summary = is_unique or is_total or _holds_numbers(others, at)
            elif outcome is None:
                is_summary = is_unique and is_total and leads_figures and at > 0
            else:
                is_summary = is_unique and _is_not_an_outcome(row[outcome], outcomes)
            if is_summary:
                lines.add(line)
    rest = [(line, row) for line, row in rows if line not in lines]
    if len(rest) > 3 and _adds_up(rest[-1][1], [row for _, row in rest[:-1]], width, outcome):
        lines.add(rest[-1][0])
    return sorted(lines)


def _named_as_summaries(rows: Rows, width: int, levels: frozenset[str]) -> dict[int, int]:
    """Map each line with a word such as `Total` to that word's column. Except in the last rows, it must come first."""
    named: dict[int, int] = {}
    for index, (line, row) in enumerate(rows):
        filled = (at for at in range(width) if row[at] != "")
        for at in filled if index >= len(rows) - _LAST_ROWS else islice(filled, 1):
            if isinstance(row[at], str) and _SUMMARY.fullmatch(text := fold(row[at])) and text not in levels:
                named.setdefault(line, at)
    return named


def _holds_identifiers(rows: list[list[Any]], at: int) -> bool:
    """Whether a column holds names, or codes such as P01, rather than categories."""
    cells = [str(row[at]) for row in rows[:_SAMPLE_ROWS]]
    return len(set(cells)) > max(9, 0.9 * len(cells)) or all(re.search(r"\d", cell) for cell in cells if cell)


def _is_not_an_outcome(cell: Any, outcomes: set[str]) -> bool:
    """Whether the cell is empty, or a figure that is neither a patient's outcome nor the next grade of a scale."""
    if is_missing(cell):
        return True
    is_next_grade = len(outcomes) > 2 and level_key((_value(cell) or 0.0) - 1, ".") in outcomes
    is_new = len(outcomes) > 1 and level_key(cell, ".") not in outcomes
    return is_new and not is_next_grade and bool(re.search(r"\d", str(cell)))


def _has_only_figures(row: list[Any], label: int) -> bool:
    """Whether every cell but the one in column `label` is empty or has a digit, so that no word describes a patient."""
    return all(_means_missing(cell) or re.search(r"\d", str(cell)) for at, cell in enumerate(row) if at != label)


def _adds_up(last: list[Any], above: list[list[Any]], width: int, outcome: int | None) -> bool:
    """Whether most numbers in the last row are the sums of their columns."""
    figures = {at: value for at in range(width) if (value := _value(last[at])) is not None}
    sums = 0
    for at, figure in figures.items():
        # A total exceeds the values just above it. Checking that first usually avoids adding up the whole column.
        if all(figure > abs(_value(row[at]) or 0) for row in above[-_SAMPLE_ROWS:]):
            values = [value for row in above if (value := _value(row[at]))]
            sums += len(values) > 2 and math.isclose(sum(values), figure, rel_tol=1e-3)
    has_outcome = outcome is not None and not is_missing(last[outcome]) and _occurs(last[outcome], above, outcome)
    enough = 1 if len(above) >= 20 or (outcome is not None and not has_outcome) else 2
    return sums >= enough and (2 * sums > len(figures) or (sums > 1 and not has_outcome))
