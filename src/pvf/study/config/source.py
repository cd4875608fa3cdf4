"""The config model of one data set."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pvf.study.config.pool import Pool
from pvf.study.config.validation import AS_GRID, Section, Whole

SubsetSize = Annotated[Whole, Field(ge=10, le=10_000)]
Folds = Annotated[Whole, Field(ge=2, le=20)]
Label = bool | int | float | str
Labels = Label | list[Label]


class Source(Section):
    builtin: Literal["breast", "cervical"] | None = None
    missing: Labels | dict[str, Labels] = "drop"  # a table's codes; for the cervical data, drop or impute
    keep_diagnoses: bool = False
    path: str | None = None
    target: str | None = None
    positive: Labels | None = None
    negative: Labels | None = None
    group: str | None = None
    subgroup: str | None = None
    numeric: list[str] = []
    nominal: list[str] = []
    ordinal: dict[str, list[Label] | None] = {}
    drop: list[str] = []
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    perturb: Annotated[list[str], AS_GRID] | None = None
    pool: Pool | None = None
    subset_size: SubsetSize | None = None
    folds: Folds | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.builtin is None) == (self.path is None) or (self.path and not self.target):
            raise ValueError("give either builtin, or path and target")
        given = set(self.model_dump(exclude_defaults=True))
        if self.builtin and (wrong := given & set(TABLE_KEYS)):
            raise ValueError(f"{min(wrong)} applies only to a table given by path")
        if self.builtin != "cervical" and self.keep_diagnoses:
            raise ValueError("keep_diagnoses applies only to builtin: cervical")
        if self.builtin != "cervical" and self.missing == "impute":
            raise ValueError("missing applies only to builtin: cervical when it is impute. For a table, it lists codes")
        if self.builtin and self.missing not in ("drop", "impute"):
            raise ValueError("missing lists codes only for a table given by path. For cervical, it is drop or impute")
        return self


TABLE_KEYS = (
    *("target", "positive", "negative", "group", "subgroup"),
    *("numeric", "nominal", "ordinal", "drop", "sheet", "encoding", "decimal"),
)
