"""The record of how a table was read: its file's layout, the role of each column, and what the checks found."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from pvf.tables.dataset import Dataset, PlainData
from pvf.tables.questions import Acceptance, Reviewed

LEFT_OUT = "left out"
# A column that marks competing events: its name, the labels that do, and its other labels.
SavedEnding = tuple[str, tuple[str, ...], tuple[str, ...]]


@dataclass(frozen=True)
class ColumnSummary:
    """The role that one column of the file was given, with a remark on its values or on why it was left out."""

    name: str
    role: str  # target, numeric, nominal, ordinal or left out
    remark: str
    notable: bool = False  # whether to show the remark even where the columns are not listed

    def __iter__(self) -> Iterator[str]:
        return iter((self.name, self.role, self.remark))


@dataclass(frozen=True, kw_only=True)
class Layout(PlainData):
    """The settings that a saved model needs, besides its fields, to read another file like its training table."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None  # the decimal mark, if the user stated one
    delimiter: str | None = None
    identifier: str | None = None  # the column that identifies the rows
    patient_columns: tuple[str, ...] = ()  # the columns that name the patient, even if no patient has several rows
    rows_are_patients: bool = False  # whether the user said that each row is a patient, whatever repeats
    accepted: tuple[Acceptance, ...] = ()  # the questions that are not asked again
    label_cells: tuple[str, ...] = ()  # hashes of the cells in skipped label rows; old models hold the folded text
    repeats: tuple[tuple[str, int], ...] = ()  # each name that the header had several times, and how often
    widths: tuple[int, ...] = ()  # for a file with no header: the numbers of columns that a new file may have
    time: str | None = None  # the column with the time of follow-up
    # The rest is needed only to read outcomes, for validation. It does not affect how features are read.
    target: str | None = None
    negative: tuple[tuple[str, str], ...] = ()  # each label of the class, as its code and its text
    positive: tuple[tuple[str, str], ...] = ()
    competing: tuple[tuple[str, str], ...] = ()  # those of the negative labels that are competing events
    competing_columns: tuple[SavedEnding, ...] = ()
    target_missing: tuple[str, ...] = ()  # codes for an unknown outcome
    time_missing: tuple[str, ...] = ()  # codes for an unknown time of follow-up

    def with_outcome_of(self, other: "Layout") -> "Layout":
        """This layout for the features, and the other one for the outcome and its follow-up."""
        names = ("time", "target", "negative", "positive", "competing", "competing_columns")
        return replace(self, **{name: getattr(other, name) for name in (*names, "target_missing", "time_missing")})

    @property
    def labels(self) -> dict[str, list[str]]:
        """The labels of "positive", "competing" and "negative" rows. With follow-up, negative means censored."""
        negative = [label for label in self.negative if label not in self.competing]
        of_target = {"positive": self.positive, "competing": self.competing, "negative": negative}
        labels = {meaning: [text for _, text in saved] for meaning, saved in of_target.items()}
        labels["competing"] += [f"{name}={label}" for name, marking, _ in self.competing_columns for label in marking]
        return labels


@dataclass(frozen=True, kw_only=True)
class Reading(Reviewed):
    """The result of reading a table. Models get only the `dataset`; the rest is for reports and the saved model."""

    dataset: Dataset
    layout: Layout = Layout()
    columns: tuple[ColumnSummary, ...] = ()  # one for each column of the file
    # The names of the columns that `dataset.subgroups` and `dataset.compared` came from.
    subgroup: str | None = None
    compare: str | None = None
    patient_names: tuple[str, ...] = ()  # each row's folded cells in the patient's columns, or "" if one is missing

    @property
    def group(self) -> str | list[str] | None:
        """The column that `dataset.groups` came from, as the JSON gives it: a list if there are several."""
        columns = self.layout.patient_columns
        if self.dataset.groups is None or not columns:
            return None
        return columns[0] if len(columns) == 1 else list(columns)

    @property
    def left_out(self) -> dict[str, str]:
        """Map each column that is neither a feature nor the target to the reason why it was left out."""
        return {column.name: column.remark for column in self.columns if column.role == LEFT_OUT}
