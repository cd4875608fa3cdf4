"""Inferring the role of an undeclared column: numeric, categorical, or left out as an identifier, date or the like."""

import re
from dataclasses import dataclass

import numpy as np

from pvf.exceptions import InputError
from pvf.noise.columns import MAX_LEVELS, are_categories
from pvf.tables.advice import Finding, remedy_missing
from pvf.tables.columns import names
from pvf.tables.columns.cells import MISSING_AMONG_NUMBERS, bound, fold, is_date, level_key, tidy, with_unit
from pvf.tables.columns.column import Column
from pvf.tables.columns.decimals import Decimals
from pvf.tables.columns.levels import comparison, count_levels, zero_padded
from pvf.tables.files.grid import Codebook
from pvf.tables.layout import LEFT_OUT
from pvf.tables.topics import Topic

FEW = 10  # up to this many different values count as few
_MAX_SCALE = 12  # the highest point of a rating scale; also limits how many levels a scale or set of bands has
_MOST_DISTINCT_IF_REPEATED = 0.9  # as a share of the rows. Long measurements are seldom equal that often
_CENSORED = re.compile(r"[<>≤≥~]=? ?[\d.,]+")
_FORMATTED_NUMBER = re.compile(r"[-+]?[$€£¥] ?-?[\d.,]+|\([\d.,]+\)|'[-+]?[\d.,]+")
_BAND = re.compile(r"\d[\d.,]* ?(-|\N{EN DASH}|to) ?\d[\d.,]*( .*)?|\d ?[a-d]|\d+([;|/+& ] ?\d+)+")
_PAIR = re.compile(r"\d{1,3} ?[/+x] ?\d{1,3}")  # a blood pressure, weeks and days, or a size
_LETTER_CODE = re.compile(r"[a-z]\d\d+(\.\d+)?")  # ICD-9 has V57 and E849.0 among its numbers
_TICKS = ("x", "1", "y", "yes", "true", "checked", "present", "+", "✓", "✔", "√", "ja", "oui", "si", "sí")
_DAY = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


@dataclass(frozen=True)
class Role:
    kind: str  # numeric, nominal, ordinal or LEFT_OUT
    remark: str = ""
    doubt: Finding | None = None  # set if the kind is a guess that the user should confirm
    identifies: bool = False  # whether the column identifies rows or patients
    is_declared: bool = False


EMPTY, DATE = Role(LEFT_OUT, "empty"), Role(LEFT_OUT, "a date or time")
DROPPED = Role(LEFT_OUT, "as asked", is_declared=True)


def role(column: Column, codebook: Codebook, decimals: Decimals, *, trust_name: bool = True) -> Role:
    """Infer a column's role from its name and its non-missing cells.

    Without `trust_name`, a column that is named like an identifier is one only if its values also seldom repeat. A
    column of mostly numbers is numeric, so that a stray word in it causes an error instead of making it categorical.
    """
    name, decimal = column.name, decimals.of(column.name)
    if not column.cells:
        return EMPTY
    numbers = column.numbers(decimal)
    numbers, words = numbers[~np.isnan(numbers)], column.words(decimal)
    if codebook.kind == "date" or _holds_dates(column, numbers, codebook):
        return DATE
    if _is_named_identifier(column, numbers, trust_name):
        return Role(LEFT_OUT, "an identifier, by its name", identifies=True)
    distinct = len(np.unique(numbers))
    if distinct + len(words) == 1 and comparison(column, decimal) == "value":
        return _constant_role(column, decimal)
    if codebook.kind == "nominal" or _is_labelled(column, codebook):
        return _categorical_role(column, decimal, codebook.kind or "nominal")
    if decimals.holds_choices(name):
        return _choices_role(column, decimals)
    if (codes := _codes_role(column, decimal, distinct, words)) is not None:
        return codes
    if distinct and words.keys() <= MISSING_AMONG_NUMBERS:
        return _role_of_numbers(column, numbers, words, codebook, decimals)
    return _role_of_words(column, numbers, words, decimal)


def kept_role(column: Column, codebook: Codebook, decimals: Decimals) -> Role:
    """The role of a column that the user asked to keep. It is an error if the column cannot be a feature."""
    found, decimal = role(column, codebook, decimals), decimals.of(column.name)
    if found.kind != LEFT_OUT:
        return found
    if count_levels(column, decimal) > 1:
        if column.words(decimal).keys() <= MISSING_AMONG_NUMBERS and not zero_padded(column, decimal):
            return Role("nominal" if codebook.kind == "nominal" else "numeric")
        if found is not DATE and count_levels(column, decimal) <= MAX_LEVELS:
            return Role("nominal")
    raise InputError(
        f"column {column.name!r} cannot be kept as a feature ({found.remark}). It must hold numbers, or 2 to "
        f"{MAX_LEVELS} categories."
    )


def _constant_role(column: Column, decimal: str) -> Role:
    """Leave out a column with one value. It is in doubt if it looks like a tick box, whose gaps may mean no."""
    if column.filled == len(column.lines):
        return Role(LEFT_OUT, "constant")
    doubt = None
    if is_tick_box(column, decimal):
        text = f"holds only {tidy(column.cells[0])!r} and missing values, so it would be left out."
        doubt = Finding.about(column.name, text, Topic.TICKS, declaration="drop").remedy("nominal", column.name)
    return Role(LEFT_OUT, "constant, apart from missing values", doubt)


def is_tick_box(column: Column, decimal: str) -> bool:
    """Whether a column's non-missing cells are all one tick, such as `x`, and some rows have none."""
    if column.filled == len(column.lines) or count_levels(column, decimal) != 1:
        return False
    return level_key(column.cells[0], decimal) in (*_TICKS, fold(column.name))


def _holds_dates(column: Column, numbers: np.ndarray, codebook: Codebook) -> bool:
    sample = column.cells[:200]
    if 2 * sum(map(is_date, sample)) > len(sample):
        return not all(re.fullmatch(r"[<>]?1:\d*[02468]", tidy(cell)) for cell in sample)  # titres, such as 1:40
    if len(sample) > 2 and all(_DAY.fullmatch(tidy(cell)) for cell in sample):
        return True
    if not names.suggests_date(column.name) or codebook.labels:
        return False
    if 2 * len(numbers) > len(column.cells):  # a count of days or seconds from some origin, or a year
        return bool(np.median(np.abs(numbers)) >= 1000)
    return 2 * sum(len(re.findall(r"\d", str(cell))) > 1 and len(str(cell)) > 3 for cell in sample) > len(sample)


def _is_named_identifier(column: Column, numbers: np.ndarray, trust_name: bool) -> bool:
    name, count = column.name, len(column.cells)
    if not names.suggests_identifier(name):
        return False
    if names.is_ambiguous(name) or not trust_name:
        return count >= 0.9 * column.filled and bool((numbers == numbers.round()).all())
    few_patients = count >= 5 and names.suggests_patient(name) and names.words(name).endswith("id")
    return count > FEW or count == column.filled or few_patients


def _is_labelled(column: Column, codebook: Codebook) -> bool:
    """Whether most values have value labels, as categories do. A measurement has them only on a few special values."""
    if not codebook.labels or len(column.cells) > 2 * len(codebook.labels):
        return False
    return 3 * sum(level_key(cell, ".") in codebook.labels for cell in column.cells) >= 2 * len(column.cells)


def _categorical_role(
    column: Column, decimal: str, kind: str = "", remark: str = "", doubt: Finding | None = None
) -> Role:
    """Make a column categorical, or leave it out if it has too many categories to learn from.

    `kind` is the kind that the file declares, if any. `remark` says why cells with digits were taken for codes.
    """
    name, count = column.name, count_levels(column, decimal)
    if are_categories(count, column.filled) or (kind and count <= min(MAX_LEVELS, column.filled / 2)):
        return Role(kind or "nominal", remark, doubt)
    sample = [tidy(cell) for cell in column.cells[:200]]
    if not remark and all(map(_PAIR.fullmatch, sample)):
        text = "holds two numbers in each cell, so it would be left out."
        doubt = Finding.about(name, text, Topic.PAIRS, declaration="drop")
        return Role(LEFT_OUT, "two numbers in a cell", doubt.remedy_by_hand("give each a column of its own"))
    identifies = all(re.fullmatch(r"\S*\d\S*", cell) for cell in sample) or names.words(name).endswith("name")
    recur = count <= column.filled / 2 and (names.suggests_code(name) or not identifies)
    if not (remark or recur) or count > 0.9 * column.filled:
        return Role(LEFT_OUT, f"an identifier or free text: {count} different values", identifies=identifies)
    text = f"holds {count} different codes, too many to learn from, so it would be left out."
    doubt = Finding.about(name, text, Topic.MANY_CODES, declaration="drop")
    if count <= MAX_LEVELS:
        doubt = doubt.remedy("nominal", name)
    if not column.words(decimal):
        doubt = doubt.remedy("numeric", name, words="{} (if they are amounts)")
    doubt = doubt.remedy_by_hand("merge them into fewer categories")
    return Role(LEFT_OUT, f"{count} different codes", doubt, identifies and not names.suggests_code(name))


def _choices_role(column: Column, decimals: Decimals) -> Role:
    """The role of a column of multiple-choice answers such as `1,3`. It is in doubt if they could also be decimals."""
    marks, doubt = decimals.marks[column.name], None
    if marks.evidence != "sure" and not decimals.stated and "." not in decimals.shown:
        text = f"is read as categories, as {column.quoted(marks.choices)} looks like a list of choices."
        doubt = Finding.about(column.name, text, Topic.CHOICES, declaration="nominal")
        doubt = doubt.remedy("decimal", ",", otherwise="convert the column")
    return _categorical_role(column, ".", remark="each combination of choices is a category", doubt=doubt)


def _codes_role(column: Column, decimal: str, distinct: int, words: dict[str, int]) -> Role | None:
    """The role of a column of codes, recognised by leading zeros or letters as in 042 and V57. Otherwise None."""
    others = words.keys() - MISSING_AMONG_NUMBERS
    if not distinct or not all(map(_LETTER_CODE.fullmatch, others)):
        return None
    if len(others) > 1 or (others and names.suggests_code(column.name)):
        return _categorical_role(column, decimal, remark="codes, as some begin with a letter")
    if others or (padded := zero_padded(column, decimal)) is None:
        return None
    is_short = all(len(re.split("[.,]", tidy(cell))[0]) <= 3 for cell in column.texts)
    if names.suggests_quantity(column.name) or (is_short and distinct > FEW and not names.suggests_code(column.name)):
        return None  # these are most likely amounts that were padded to a fixed width
    return _categorical_role(column, decimal, remark=f"codes, as {column.quoted(padded)} begins with 0")


def _role_of_numbers(
    column: Column, numbers: np.ndarray, words: dict[str, int], codebook: Codebook, decimals: Decimals
) -> Role:
    """The role of a column that holds only numbers, apart from words that mean a missing value."""
    name, distinct, rows = column.name, len(np.unique(numbers)), column.filled
    if not np.isfinite(numbers).all():
        return Role("numeric")
    if distinct == 1:
        return Role("nominal") if "none" in words and numbers[0] != 0 else _constant_role(column, decimals.of(name))
    is_whole = bool((numbers == numbers.round()).all())
    if distinct == 2 or (names.suggests_identifier(name) and distinct <= FEW):
        return Role("nominal")
    counts_rows = distinct == rows and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    may_be_identifier = is_whole and (counts_rows or not names.suggests_quantity(name))
    if may_be_identifier and (identifier := _identifier_role(column, numbers)):
        return identifier
    if reason := _reason_to_suspect_codes(column, numbers, is_whole, codebook, decimals):
        doubt = Finding.about(name, f"is read as numbers, but {reason}.", Topic.CODES, declaration="numeric")
        return Role("numeric", doubt=doubt.remedy("nominal" if distinct <= MAX_LEVELS else "drop", name))
    if is_whole and distinct == rows > 2 * FEW and not names.suggests_quantity(name):
        return _doubtful_identifier(name, "they are whole and all different, as identifiers are")
    return Role("numeric")


def _doubtful_identifier(name: str, reason: str) -> Role:
    doubt = Finding.about(name, f"is read as numbers, but {reason}.", Topic.IDENTIFIERS, declaration="numeric")
    return Role("numeric", doubt=doubt.remedy("drop", name))


def _identifier_role(column: Column, numbers: np.ndarray) -> Role | None:
    """The role of a column of whole numbers that look like identifiers, or None. `numbers` is in the file's order."""
    name, distinct, rows = column.name, len(np.unique(numbers)), column.filled
    if distinct <= FEW:
        return None
    is_dense, is_rising = np.ptp(numbers) < 1.2 * distinct, (np.diff(numbers) > 0).all()
    # This many measurements in so short a range would be expected to have ten ties or more. Identifiers have none.
    expects_ties = rows**2 / 2 >= 10 * np.ptp(numbers)
    is_unique_series = distinct == rows > 2 * FEW and (is_dense or is_rising or expects_ties)
    if is_unique_series or (is_dense and distinct >= max(30, 0.95 * rows)):
        return Role(LEFT_OUT, "an identifier: a running number", identifies=True)
    # Amounts vary in their number of digits, or are rounded. Record numbers have a fixed length and end in any digit.
    shortest, longest = (len(f"{value:.0f}") for value in np.quantile(np.abs(numbers), [0.15, 1], method="lower"))
    is_alike = numbers.min() >= 0 and shortest == longest and np.mean(numbers % 10 == 0) < 0.4
    if names.suggests_code(name) and not names.suggests_number(name):
        return None
    if (is_alike and longest >= 7) or (names.suggests_number(name) and longest >= 4 and distinct >= 0.8 * rows):
        return Role(LEFT_OUT, "an identifier: long numbers of one kind", identifies=True)
    in_blocks = rows > distinct and (np.diff(column.positions[column.positions >= 0]) >= 0).all()
    counts_up = is_dense and is_rising and in_blocks and (numbers[0] == 1 or numbers[0] >= 100)
    if counts_up or (is_alike and (longest == 6 or (longest == 5 and distinct >= 0.95 * rows))):
        if distinct < _MOST_DISTINCT_IF_REPEATED * rows:
            return Role(LEFT_OUT, "an identifier: numbers of one kind that repeat", identifies=True)
        return _doubtful_identifier(name, "they look like identifiers")
    return None


def _reason_to_suspect_codes(
    column: Column, numbers: np.ndarray, is_whole: bool, codebook: Codebook, decimals: Decimals
) -> str:
    """A reason to think that a column's numbers are codes and not amounts, or an empty string."""
    if padded := zero_padded(column, decimals.of(column.name)):
        return f"{column.quoted(padded)} begins with 0"
    if (choices := decimals.marks[column.name].choices) and not decimals.stated:
        return f"{column.quoted(choices)} could be a list of choices"
    if codebook.absent_labels:
        return f"it has the SAS format {codebook.absent_labels}, whose labels are not in the file"
    is_named_as_label = names.suggests_identifier(column.name) and not names.is_ambiguous(column.name)
    if (names.suggests_code(column.name) or is_named_as_label) and (
        is_whole or re.search("icd|dx|diag|code", names.words(column.name))
    ):
        return "its name suggests codes"
    return ""


def _role_of_words(column: Column, numbers: np.ndarray, words: dict[str, int], decimal: str) -> Role:
    """The role of a column that holds text, perhaps mixed with numbers."""
    distinct, rows = len(np.unique(numbers)), column.filled
    odd = {word: count for word, count in words.items() if word not in MISSING_AMONG_NUMBERS}
    mostly_numbers = 2 * sum(words.values()) <= rows or distinct > len(words)
    if not (mostly_numbers or (distinct and any(map(_CENSORED.fullmatch, words))) or _have_units(words, rows, decimal)):
        return _categorical_role(column, decimal)
    if distinct + len(odd) > _MAX_SCALE + 1 or not distinct:
        return Role("numeric")
    is_scale = bool(np.isin(numbers, range(-1, _MAX_SCALE + 1)).all())
    bands = [word for word in odd if _BAND.fullmatch(word)]
    graded = all(word in bands or bound(word, decimal) is not None or word.endswith("+") for word in odd)
    if graded and (is_scale or len(bands) >= distinct):
        return Role("nominal")
    if is_scale and min(odd.values()) > 2:  # the words are too frequent to be typing errors
        text = f"is read as categories, as it has {', '.join(map(column.quoted, odd))} among its numbers."
        doubt = Finding.about(column.name, text, Topic.WORDS, declaration="nominal")
        return Role("nominal", doubt=remedy_missing(doubt, *(word for word in odd if word not in bands)))
    return Role("numeric")


def _have_units(words: dict[str, int], rows: int, decimal: str) -> bool:
    """Whether the cells are measurements such as `61 years`, and not a few doses or a list of addresses."""
    if len(words) <= 2 or (len(words) <= _MAX_SCALE and rows >= 3 * len(words)):
        return False
    sample = [word for word, _ in zip(words, range(200), strict=False)]
    units = [
        found[1]
        for word in sample
        if re.search(r"[ %$€£¥°]|\d(kg|cm|mg|ml)$", word) and (found := with_unit(word, decimal))
    ]
    formatted = sum(1 for word in sample if _FORMATTED_NUMBER.fullmatch(word))
    return 2 * formatted > len(sample) or (2 * len(units) > len(sample) and len(set(units)) <= 3)
