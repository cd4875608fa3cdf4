"""Rows around a table's patients: labels and units under the header, totals and remarks at the foot."""

import math
import re
from collections import Counter
from itertools import islice, takewhile
from typing import Any

from pvf.tables.columns.cells import MISSING_AMONG_NUMBERS, bound, fold, is_missing, level_key, number, tidy, with_unit
from pvf.tables.columns.privacy import fingerprint
from pvf.tables.files.grid import Rows

_MOST_LABEL_ROWS = 3
_SAMPLE = 300  # rows that show what a column holds
_FOOT = 10  # rows in which a summary's name may be in any column
_SUMMARY = re.compile(
    r"((grand |sub-? ?|column |overall )?totals?|sums?|overall|all|all patients|mean|average|avg|median|sd|std|stdev|"
    r"std\.? dev\w*|standard deviation|min|minimum|max|maximum|count|n|summe|gesamt\w*|ergebnis|mittelwert|totale|"
    r"totaal|totalt|total général|moyenne|somme|suma|promedio|合计|总计|合計|итого|всего)"
    r"( ?\(.*\))? ?[:.]?|.+ totals?|(sub-?)?totals?:? (\d|n ?=|for |of |patients|cases|subjects).*"
)


def _value(cell: Any) -> float | None:
    """The cell's number, under either decimal mark."""
    return value if (value := number(cell, ".")) is not None else number(cell, ",")


def _says_nothing(cell: Any) -> bool:
    return is_missing(cell) or fold(cell) in MISSING_AMONG_NUMBERS


def _holds_numbers(rows: list[list[Any]], at: int) -> bool:
    cells = [row[at] for row in rows[:_SAMPLE] if not _says_nothing(row[at])]
    return sum(_value(cell) is not None for cell in cells) > 0.8 * len(cells)


def _occurs(cell: Any, rows: list[list[Any]], at: int) -> bool:
    key = level_key(cell, ".")
    return any(level_key(other, ".") == key for other in {row[at] for row in rows})


def count_label_rows(rows: list[list[Any]], width: int, outcome: int | None, known: frozenset[str]) -> int:
    """How many of the first rows hold questions, units or the like. `known` is `Layout.label_cells`."""
    for at, row in enumerate(rows[:_MOST_LABEL_ROWS]):
        if any(re.match(r"""\{["']ImportId["']""", str(cell)) for cell in row):  # Qualtrics' last such row
            return at + 1
    for at, row in enumerate(rows[: min(_MOST_LABEL_ROWS, len(rows) - 1)]):
        said = {column: cell for column, cell in enumerate(row[:width]) if not _says_nothing(cell)}
        seen_before = bool(said) and all({fold(cell), fingerprint(cell)} & known for cell in said.values())
        below = [other for other in rows[_MOST_LABEL_ROWS:] if other != row] or rows[-1:]
        no_units = width > 2 and {tidy(cell) for cell in row[:width]} <= {"", "-"}
        if not (seen_before or no_units or _are_labels(said, below, outcome, follows_labels=at > 0)):
            return at
    return min(_MOST_LABEL_ROWS, max(len(rows) - 1, 0))


def _are_labels(said: dict[int, Any], below: list[list[Any]], outcome: int | None, *, follows_labels: bool) -> bool:
    """Whether no cell of a row is like those below it, and some are clearly unlike them."""
    over_numbers = []
    for at, cell in said.items():
        if _holds_numbers(below, at):
            if _value(cell) is not None or bound(cell, ".") is not None or with_unit(cell, "."):
                return False
            over_numbers.append(fold(cell))
    if any(_occurs(cell, below, at) for at, cell in said.items()):
        return False
    if outcome is None:
        return len(set(over_numbers)) > 1
    return bool(over_numbers) or (outcome in said and (len(said) > 1 or follows_labels) and len(below) >= 10)


def footnotes(rows: Rows, levels: frozenset[str]) -> list[int]:
    """The last lines, if each has nothing but a first cell, with more words in it than any patient's."""
    alone = list(takewhile(lambda numbered: not any(map(tidy, numbered[1][1:])), reversed(rows)))
    above = rows[: len(rows) - len(alone)][-_SAMPLE:]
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
        out_of_place = {at for at in set(named.values()) if _holds_numbers(others, at) or _names_rows(others, at)}
        outcomes = set() if outcome is None else {level_key(cell, ".") for cell in {row[outcome] for row in others}}
        words = {at: Counter(row[at] for _, row in rows) for at in set(named.values())}
        for line, at in named.items():
            row = by_line[line]
            is_lone, is_total = words[at][row[at]] == 1, "total" in fold(row[at])
            leads_figures = not any(map(tidy, row[:at])) and _is_bare(row, at)
            if at == outcome:
                is_summary = is_lone and is_total and line == rows[-1][0]
            elif at in out_of_place and leads_figures:
                is_summary = is_lone or is_total or _holds_numbers(others, at)
            elif outcome is None:
                is_summary = is_lone and is_total and leads_figures and at > 0
            else:
                is_summary = is_lone and _is_no_outcome(row[outcome], outcomes)
            if is_summary:
                lines.add(line)
    rest = [(line, row) for line, row in rows if line not in lines]
    if len(rest) > 3 and _adds_up(rest[-1][1], [row for _, row in rest[:-1]], width, outcome):
        lines.add(rest[-1][0])
    return sorted(lines)


def _named_as_summaries(rows: Rows, width: int, levels: frozenset[str]) -> dict[int, int]:
    """By line, the column that holds a word such as `Total`: the row's first, or at the foot any."""
    named: dict[int, int] = {}
    for index, (line, row) in enumerate(rows):
        filled = (at for at in range(width) if row[at] != "")
        for at in filled if index >= len(rows) - _FOOT else islice(filled, 1):
            if isinstance(row[at], str) and _SUMMARY.fullmatch(text := fold(row[at])) and text not in levels:
                named.setdefault(line, at)
    return named


def _names_rows(rows: list[list[Any]], at: int) -> bool:
    """Whether a column holds names, or codes such as P01, rather than categories."""
    cells = [str(row[at]) for row in rows[:_SAMPLE]]
    return len(set(cells)) > max(9, 0.9 * len(cells)) or all(re.search(r"\d", cell) for cell in cells if cell)


def _is_no_outcome(cell: Any, outcomes: set[str]) -> bool:
    """Whether the cell is empty, or a figure that is neither a patient's outcome nor the next grade of a scale."""
    if is_missing(cell):
        return True
    is_next_grade = len(outcomes) > 2 and level_key((_value(cell) or 0.0) - 1, ".") in outcomes
    is_new = len(outcomes) > 1 and level_key(cell, ".") not in outcomes
    return is_new and not is_next_grade and bool(re.search(r"\d", str(cell)))


def _is_bare(row: list[Any], label: int) -> bool:
    """Whether a row has only figures beside its label, and no word that could describe a patient."""
    return all(_says_nothing(cell) or re.search(r"\d", str(cell)) for at, cell in enumerate(row) if at != label)


def _adds_up(last: list[Any], above: list[list[Any]], width: int, outcome: int | None) -> bool:
    """Whether most numbers in the last row are the sums of their columns."""
    figures = {at: value for at in range(width) if (value := _value(last[at])) is not None}
    sums = 0
    for at, figure in figures.items():
        # Most last rows are no greater than the rows just above them, which spares adding up whole columns.
        if all(figure > abs(_value(row[at]) or 0) for row in above[-_SAMPLE:]):
            values = [value for row in above if (value := _value(row[at]))]
            sums += len(values) > 2 and math.isclose(sum(values), figure, rel_tol=1e-3)
    has_outcome = outcome is not None and not is_missing(last[outcome]) and _occurs(last[outcome], above, outcome)
    enough = 1 if len(above) >= 20 or (outcome is not None and not has_outcome) else 2
    return sums >= enough and (2 * sums > len(figures) or (sums > 1 and not has_outcome))
