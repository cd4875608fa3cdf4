"""The config entry of one data set in the real-data study, and the checks that its keys go together."""

import os
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from pvf._utils.config import AS_GRID, ConfigSection, Real, Whole
from pvf._utils.values import each_encoded
from pvf.models.pools.config import Parameter, PoolConfig
from pvf.study.config.grids import Grids, Point, check_grids, points_of, scenario_name

_OneSize = Annotated[Whole, Field(ge=10, le=10_000)]
SubsetSize = _OneSize | Annotated[list[_OneSize], Field(min_length=1, max_length=20), AS_GRID]
FoldCount = Annotated[Whole, Field(ge=2, le=20)]
Share = Annotated[Real, Field(gt=0, lt=1)]
Inputs = Annotated[list[Annotated[str, Field(min_length=1), AfterValidator(os.path.normpath)]], AS_GRID]
MAX_SCENARIOS = 1_000
Label = bool | int | float | str
LabelOrLabels = Label | list[Label]
# The keys that say how to read a table from a file.
TABLE_KEYS = (
    *("target", "positive", "negative", "group", "external", "accept"),
    *("numeric", "nominal", "ordinal", "drop", "sheet", "encoding", "decimal"),
)


class ExternalTable(ConfigSection):
    """A file of external rows, with the keys that say how to read it."""

    path: str
    missing: LabelOrLabels | dict[str, LabelOrLabels] = []
    accept: list[str] = []
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


class DatasetConfig(ConfigSection):
    """One data set: a built-in table, a table in a file, or a function that generates tables."""

    builtin: Literal["breast", "cervical"] | None = None
    # For a table in a file, the codes that stand for a missing value. For the cervical data, "drop" or "impute".
    missing: LabelOrLabels | dict[str, LabelOrLabels] = "drop"
    keep_diagnoses: bool = False
    path: str | None = None
    generator: str | None = None
    params: dict[str, Parameter] = {}
    grid: Grids = []
    inputs: Inputs | None = None  # of its generator, and of any estimator of the user's own in its pool
    external: str | ExternalTable | None = None
    target: str | None = None
    positive: LabelOrLabels | None = None
    negative: LabelOrLabels | None = None
    group: str | Annotated[list[str], Field(min_length=1)] | None = None
    numeric: list[str] = []
    nominal: list[str] = []
    ordinal: dict[str, list[Label] | None] = {}
    drop: list[str] = []
    accept: list[str] = []
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    perturb: Annotated[list[str], AS_GRID] | None = None
    pool: PoolConfig | None = None
    subset_size: SubsetSize | None = None
    folds: FoldCount | None = None
    validation_share: Share | None = None

    @model_validator(mode="after")
    def _check_keys_go_together(self) -> Self:
        if [self.builtin, self.path, self.generator].count(None) != 2 or (self.path and not self.target):
            raise ValueError("give either builtin, or path and target, or generator")
        if self.folds and self.validation_share:
            raise ValueError("give either folds or validation_share")
        given = set(self.model_dump(exclude_defaults=True)) - (set() if any(self.grid) else {"grid"})
        if self.generator is not None:
            self._check_generator(given)
        elif wrong := given & {"params", "grid"}:
            raise ValueError(f"{min(wrong)} applies only to a generator")
        if self.builtin and (wrong := given & set(TABLE_KEYS)):
            raise ValueError(f"{min(wrong)} applies only to a table given by path")
        if self.builtin != "cervical" and self.keep_diagnoses:
            raise ValueError("keep_diagnoses applies only to builtin: cervical")
        if self.builtin != "cervical" and self.missing == "impute":
            raise ValueError(
                "missing: impute applies only to builtin: cervical. "
                "For your own table, list the codes that stand for a missing value"
            )
        if self.builtin and self.missing not in ("drop", "impute"):
            raise ValueError(
                "codes for a missing value apply only to a table given by path. "
                "For cervical, set missing to drop or impute"
            )
        return self

    def _check_generator(self, given: set[str]) -> None:
        if "external" in given:
            raise ValueError("external names a file. A generator returns X, y, X_external, y_external instead")
        if wrong := given & {*TABLE_KEYS, "missing"} - {"positive", "negative", "group"}:
            raise ValueError(f"{min(wrong)} does not apply to a generator, whose columns are read by their dtypes")
        if any("random_state" in keys for keys in (self.params, *self.grid)):
            raise ValueError("random_state comes from the seed and the partition, so leave it out")
        check_grids(self.grid, self.params, MAX_SCENARIOS)

    @property
    def files(self) -> list[str]:
        external = self.external.path if isinstance(self.external, ExternalTable) else self.external
        return [file for file in (self.path, external) if file]

    def generator_settings(self) -> dict[str, Any]:
        reading = self.model_dump(include={"positive", "negative", "group"})
        return {"function": self.generator, "params": each_encoded(self.params), **reading}

    def scenarios(self, name: str) -> dict[str, Point]:
        """Each point of a generator's grid under a unique name, such as `correlated (rho=0.5)`.

        A data set without a grid has one scenario, under its own name.
        """
        return {scenario_name(name, point): point for point in points_of(self.grid)}
