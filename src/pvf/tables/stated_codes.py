"""The codes for a missing value that a user gave."""

from dataclasses import replace

from pvf.exceptions import listing
from pvf.tables.advice import Finding, counted
from pvf.tables.columns.cells import fold
from pvf.tables.columns.column import Column
from pvf.tables.columns.decimals import Decimals
from pvf.tables.files.grid import Codebook


def with_codes(codebook: Codebook, codes: list[str]) -> Codebook:
    """A user may give a missing value's code or its label, and a new file may hold either."""
    given = set(map(fold, codes))
    both = [text for pair in codebook.labels.items() if given & set(map(fold, pair)) for text in pair]
    return replace(codebook, missing=tuple(dict.fromkeys([*codebook.missing, *codes, *both])))


def on_stated_codes(
    codes: dict[str | None, list[str]], columns: list[Column], decimals: Decimals
) -> tuple[list[str], list[Finding]]:
    """Notes on where each missing code was found; warnings where it is more likely a real value."""
    notes, warnings = [], []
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
            where = f"{counted(sum(found.values()), 'cell')} of {listing(found)}" if found else "no cell"
            notes.append(f"The code {code!r} was read as missing in {where}.")
            if inside:
                warnings.append(
                    f"The code {code!r} was read as missing in every column, also in {listing(inside)}, where it lies "
                    f"among the other values. To limit it to a column, write it as COLUMN={code}."
                )
    return notes, [Finding(warning) for warning in warnings]
