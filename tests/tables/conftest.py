import json
from pathlib import Path

import pandas as pd
import pytest

from pvf.tables.checks.other_table import usual_values
from pvf.tables.new_rows import read_new_rows
from pvf.tables.reading import TableOptions, read_dataset


def saved(path, content):
    """`content` is a frame, text, bytes, a path, or a function that writes to an open file."""
    if isinstance(content, Path):
        return content
    if callable(content):
        with path.open("wb") as file:
            content(file)
    else:
        text = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        options = TableOptions(**{"target": "outcome", "positive": "yes"} | options)
        return read_dataset(saved(tmp_path / "table", content), options)

    return read


@pytest.fixture
def read_new(tmp_path):
    """Reads new rows by some of a data set's fields, which first go through JSON as a saved model's do."""

    def read_new(reading, content, *names, **options):
        def restored(record):
            return type(record).from_data(json.loads(json.dumps(record.to_data(), allow_nan=False)))

        fields = tuple(restored(field) for field in reading.dataset.fields if field.name in names or not names)
        path, usual = saved(tmp_path / "new", content), usual_values(reading.dataset)
        return read_new_rows(path, fields, restored(reading.layout), usual, TableOptions("", **options))

    return read_new


@pytest.fixture
def cases():
    """A folder of small made-up tables."""
    return Path(__file__).parent / "cases"
