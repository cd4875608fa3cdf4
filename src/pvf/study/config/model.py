"""The study's config: its keys, their limits, and the checks between them.

The defaults are the paper's study, and config/README.md explains every key. Running this module prints the JSON schema.
"""

import json
import math
import re
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

from pydantic import Field, ValidationInfo, field_validator, model_validator

from pvf._utils.config import AS_GRID, ConfigSection, Probability, Real, Whole
from pvf.exceptions import hint, listing
from pvf.metrics.custom import metric_named
from pvf.metrics.names import CountMetric, Metric
from pvf.models.pools.config import Parameter, PoolConfig
from pvf.noise.kinds import NOISES
from pvf.selection.aggregation import MAX_REPLICAS, MAX_SETS, Sampling, quantile_level
from pvf.selection.engines.counts import check_exact
from pvf.study.config.dataset import DatasetConfig, FoldCount, Inputs, Share, SubsetSize
from pvf.study.config.grids import Grids, Point, check_grids, method_name, points_of, scenario_name
from pvf.study.config.vary import Variant, VariedValues, variants_of
from pvf.study.protocols.real.settings import RealSettings
from pvf.study.protocols.synthetic.settings import SyntheticSettings
from pvf.study.report.look import WITH_HINDSIGHT, built_in_methods, check_labels
from pvf.study.sweep.kinds import PICKS_COLUMNS, RESERVED_NAMES

MAX_ROWS = 1_000_000_000  # the limit on the merged synthetic results; the paper's study has 6.3 million rows
MAX_METHOD_POINTS = 100
_SELECT = ("pvf.select", "pvf.selection.selector.select")

Sigmas = Annotated[list[Annotated[Real, Field(ge=0, le=100)]], Field(min_length=1, max_length=50), AS_GRID]
_PAPER_SIGMAS = [1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1]


class Pvf(ConfigSection):
    """How PVF builds its perturbed sets and aggregates their scores."""

    replicas: Annotated[Whole, Field(ge=1, le=MAX_REPLICAS)] = 7
    sets: Annotated[Whole, Field(ge=1, le=MAX_SETS)] = 100
    aggregate: str = "q25"
    flip_probability: Probability = 0.1
    ordinal_decay: Annotated[Real, Field(ge=0)] = 0.1

    @field_validator("aggregate")
    @classmethod
    def _check_aggregate(cls, aggregate: str) -> str:
        quantile_level(aggregate)
        return aggregate

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.replicas, self.sets, quantile_level(self.aggregate))


class Synthetic(ConfigSection):
    """The synthetic study, which counts how often each method picks the two features that carry signal."""

    sizes: Annotated[list[Annotated[Whole, Field(ge=8, le=5_000)]], Field(min_length=1, max_length=20), AS_GRID] = [
        50,
        100,
    ]
    separations: Annotated[list[Annotated[Real, Field(ge=0, le=20)]], Field(min_length=1, max_length=200), AS_GRID] = [
        tenths / 10 for tenths in range(1, 30, 2)
    ]
    sigmas: Sigmas = _PAPER_SIGMAS
    repetitions: Annotated[Whole, Field(ge=1, le=1_000_000)] = 5000
    engine: Literal["batched", "exact", "reference"] = "batched"
    positive_share: Annotated[Real, Field(gt=0, le=0.5)] = 0.2
    validation_share: Share = 0.3
    noise_features: Annotated[Whole, Field(ge=1, le=18)] = 3
    perturb: Annotated[list[Annotated[Whole, Field(ge=1)]], AS_GRID] | None = None

    @model_validator(mode="after")
    def _check_features_and_sizes(self) -> Self:
        settings = self.settings(0, Sampling())
        if any(feature > settings.features for feature in self.perturb or ()):
            raise ValueError(f"perturb must list feature numbers from 1 to {settings.features}")
        for n in self.sizes:
            if min(asdict(settings.split(n)).values()) < 1:
                raise ValueError(f"size {n} is too small to put both classes in training and in validation")
        return self

    def settings(self, seed: int, sampling: Sampling) -> SyntheticSettings:
        perturb = None if self.perturb is None else tuple(self.perturb)
        shares = self.positive_share, self.validation_share
        return SyntheticSettings(seed, sampling, self.engine, *shares, self.noise_features, perturb)


class OwnFunction(ConfigSection):
    """A function of your own, such as a measure: its import path, and any fixed arguments."""

    function: str
    params: dict[str, Parameter] = {}
    encoded: bool = True
    inputs: Inputs | None = None


class OwnMethod(OwnFunction):
    """A selection method of your own: the import path of its function, fixed arguments, and a grid of others."""

    grid: Grids = []
    on_error: Literal["stop", "count"] = "stop"
    against: Annotated[list[str], AS_GRID] = []

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        check_grids(self.grid, self.params, MAX_METHOD_POINTS)
        return self

    def points(self, name: str) -> dict[str, Point]:
        """Each point of the grid under its name in the results. Without a grid there is one, under the method's own."""
        return {method_name(name, point): point for point in points_of(self.grid)}


class RealStudy(ConfigSection):
    """The real-data study, which chooses models inside small subsets of a table and scores them on the other rows."""

    sigmas: Sigmas = [*_PAPER_SIGMAS, 0.2, 0.3, 0.4, 0.5]
    flip_probabilities: Annotated[list[Probability], Field(max_length=10), AS_GRID] = []
    partitions: Annotated[Whole, Field(ge=1, le=1_000)] = 1
    subset_size: SubsetSize = 100
    max_subsets: Annotated[Whole, Field(ge=1, le=1_000)] = 50
    folds: FoldCount = 5
    validation_share: Share | None = None
    engine: Literal["auto", "sampled", "exact"] = "auto"
    sigma_rules: bool = False
    noise: Literal[NOISES] = "gaussian"  # type: ignore[valid-type]
    guided: bool = False
    pool: PoolConfig = "trees"  # type: ignore[assignment]
    datasets: Annotated[dict[str, DatasetConfig | None], Field(max_length=100)] | None = {
        "breast": DatasetConfig(builtin="breast"),
        "cervical": DatasetConfig(builtin="cervical"),
    }
    methods: Annotated[dict[str, OwnMethod | None], Field(max_length=20)] | None = {}
    measures: Annotated[dict[str, OwnFunction | None], Field(max_length=20)] | None = {}

    @field_validator("methods", "measures")
    @classmethod
    def _check_reserved_names(cls, named: dict[str, Any] | None, info: ValidationInfo) -> dict[str, Any] | None:
        if taken := (RESERVED_NAMES if info.field_name == "methods" else PICKS_COLUMNS).intersection(named or {}):
            raise ValueError(f"the results already use the name {min(taken)!r}. Choose another name")
        return named

    @field_validator("datasets", "methods", "measures")
    @classmethod
    def _check_file_names(cls, named: dict[str, Any] | None) -> dict[str, Any] | None:
        for name in named or {}:
            if not re.fullmatch(r"\w([\w .-]{0,48}\w)?", name) or ".." in name:
                raise ValueError(
                    f"the name {name!r} goes into file names: use up to 50 letters, digits and underscores, "
                    "with spaces, dots or hyphens only between them"
                )
        if len({name.casefold() for name in named or {}}) < len(named or {}):
            raise ValueError("two names differ only in letter case, which some file systems ignore")
        return named


class Figures(ConfigSection):
    formats: Annotated[list[Literal["png", "pdf", "svg"]], Field(min_length=1), AS_GRID] = ["png", "pdf"]
    dpi: Annotated[Whole, Field(ge=30, le=1200)] = 150
    labels: dict[str, Annotated[str, Field(pattern=r"\S", max_length=100)]] = {}
    metric: str | None = None
    width: Annotated[Real, Field(ge=2.5, le=20)] | None = None

    @field_validator("labels", mode="before")
    @classmethod
    def _drop_nulls(cls, labels: Any) -> Any:
        return {name: text for name, text in labels.items() if text is not None} if isinstance(labels, dict) else labels

    @field_validator("metric")
    @classmethod
    def _normalise_metric(cls, metric: str | None) -> str | None:
        return metric and metric_named(metric).name


class Config(ConfigSection):
    """The config of a study. Its defaults are the paper's, and config/README.md explains every key."""

    results: Annotated[str, Field(min_length=1)] = "results"
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    metrics: Annotated[list[str], Field(min_length=1, max_length=20)] = [
        *(f"ie@0.{tenths}" for tenths in (1, 3, 5, 7, 9)),
        *("f1", "accuracy"),
    ]
    pvf: Pvf = Pvf()
    synthetic: Synthetic | None = Synthetic()
    real: RealStudy | None = RealStudy()
    vary: dict[str, VariedValues | None] | None = None
    figures: Figures = Figures()

    @field_validator("results")
    @classmethod
    def _check_no_wildcards(cls, results: str) -> str:
        if re.search(r"[{}\x00-\x1f]", results):
            raise ValueError("the folder's name cannot hold braces or control characters")
        return results

    @field_validator("metrics")
    @classmethod
    def _normalise_metrics(cls, metrics: list[str]) -> list[str]:
        """Give each metric its standard name, drop repeats, and sort them.

        The report states its findings for the first metric. The order is IE by increasing capacity, then F1, then the
        other metrics of confusion counts, and last the metrics that need more than those counts.
        """

        def sort_key(metric: Metric) -> tuple[bool, float, bool, str]:
            capacity = metric.capacity if metric.family == "ie" else None
            return not isinstance(metric, CountMetric), capacity or math.inf, metric.name != "f1", metric.name

        by_name = {metric.name: metric for metric in map(metric_named, metrics)}
        return [metric.name for metric in sorted(by_name.values(), key=sort_key)]

    @model_validator(mode="after")
    def _check_sections_together(self) -> Self:
        if self.synthetic is None and not self.datasets:
            raise ValueError("both studies are switched off, so there is nothing to run")
        if not (self.count_metrics or self.datasets):
            raise ValueError(f"the synthetic study cannot use {self.metrics[0]}. Add a metric such as ie@0.1 or f1")
        if self.real and self.real.engine == "exact" and self.datasets and self.count_metrics != self.metrics:
            raise ValueError(f"the exact engine cannot use {self.metrics[-1]}. Set real.engine to auto")
        if any(study and study.engine == "exact" for study in (self.synthetic, self.real)):
            check_exact(self.pvf.sampling)
        if grid := self.synthetic:
            rows = len(grid.sizes) * len(grid.separations) * len(grid.sigmas) * len(self.metrics) * grid.repetitions
            if rows > MAX_ROWS:
                raise ValueError(
                    f"sizes x separations x sigmas x metrics x repetitions is {rows:,}, and the limit is {MAX_ROWS:,}"
                )
        return self

    @model_validator(mode="after")
    def _check_names_in_use(self) -> Self:
        metrics = self.metrics if self.datasets else self.count_metrics
        if self.figures.metric not in (None, *metrics):
            raise ValueError(f"figures.metric is {self.figures.metric!r}, but the study has {listing(metrics, 20)}")
        if self.figures.labels:
            check_labels(self.figures.labels, self._names_by_kind())
        _ = self.against, self.variants  # which check the names and the values
        return self

    def _names_by_kind(self) -> dict[str, set[str]]:
        """All that may have a label. What is switched off counts too, so that its label need not be removed."""
        real = self.real or RealStudy(datasets=None)
        names = {kind: set(getattr(real, kind) or ()) for kind in ("datasets", "methods", "measures")}
        names["factors"] = {"subset_size", *(self.vary or ())}
        for name, method in self.methods.items():
            names["methods"].update(method.points(name))
            names["factors"].update(*method.grid)
        for name, dataset in self.datasets.items():
            points = product(points_of(dataset.grid), self.sizes(name))
            names["datasets"].update(scenario_name(name, point | size) for point, size in points)
            names["factors"].update(*dataset.grid)
        return names

    @property
    def against(self) -> dict[str, list[str]]:
        """For each point of a method, what its key `against` names: built-in methods, and points of the user's."""
        points = {name: list(method.points(name)) for name, method in self.methods.items()}
        known = {point: [point] for each in points.values() for point in each} | points
        if self.real:
            built_in = built_in_methods(self.real.noise, self.real.guided, self.real.sigma_rules)
            known |= {rival: [rival] for rival in built_in if rival not in WITH_HINDSIGHT}
        pairs: dict[str, list[str]] = {}
        for name, method in self.methods.items():
            key = f"real.methods.{name}.against"
            if name in method.against:
                raise ValueError(f"{key} names the method itself. Name another, or one point of its grid")
            if unknown := set(method.against) - set(known):
                advice = hint(min(unknown), sorted(set(known) - {name}))
                raise ValueError(f"{key}: {min(unknown)!r} is not a rival in this study, or is switched off. {advice}")
            others = dict.fromkeys(point for other in method.against for point in known[other])
            pairs |= {point: [other for other in others if other != point] for point in points[name] if others}
        return pairs

    @property
    def variants(self) -> list[Variant]:
        return variants_of(self)

    @property
    def folder(self) -> Path:
        return Path(self.results).expanduser()

    @property
    def datasets(self) -> dict[str, DatasetConfig]:
        named = (self.real and self.real.datasets) or {}
        return {name: entry for name, entry in sorted(named.items()) if entry}

    @property
    def methods(self) -> dict[str, OwnMethod]:
        named = (self.real and self.real.methods) or {}
        return {name: self._with_sampling(method) for name, method in sorted(named.items()) if method}

    def _with_sampling(self, method: OwnMethod) -> OwnMethod:
        """`pvf.select` gets the study's replicas, sets and aggregate, unless its params or its grid give others.

        It is guided unless they give `y_train`, which can only be null. Guided PVF has no use for an aggregate.
        """
        if method.function.replace(":", ".") not in _SELECT:
            return method
        sampling = self.pvf.model_dump(include={"replicas", "sets"})
        if any("y_train" in given for given in (method.params, *method.grid)):
            sampling["aggregate"] = self.pvf.aggregate
        return method.model_copy(update={"params": sampling | method.params})

    @property
    def own_code(self) -> dict[str, tuple[DatasetConfig | OwnFunction, list[str]]]:
        """The entries that may have `inputs`, by their keys, each with the import paths of the code that it runs."""
        entries: dict[str, tuple[DatasetConfig | OwnFunction, list[str]]] = {}
        for name, dataset in self.datasets.items():
            paths = [dataset.generator]
            for family in dataset.pool or (self.real.pool if self.real else []):
                paths += [family.estimator, family.sampler]
            entries[f"real.datasets.{name}"] = dataset, [path for path in dict.fromkeys(paths) if path]
        for kind, functions in (("methods", self.methods), ("measures", self.measures)):
            entries |= {f"real.{kind}.{name}": (entry, [entry.function]) for name, entry in functions.items()}
        return entries

    @property
    def measures(self) -> dict[str, OwnFunction]:
        named = (self.real and self.real.measures) or {}
        return {name: measure for name, measure in sorted(named.items()) if measure}

    def sizes(self, name: str) -> list[Point]:
        """What a data set's subset size adds to its scenarios' points: nothing, unless a list makes it a factor."""
        assert self.real is not None
        size = self.datasets[name].subset_size or self.real.subset_size
        return [{"subset_size": each} for each in size] if isinstance(size, list) else [{}]

    @property
    def count_metrics(self) -> list[str]:
        """The metrics that are functions of the confusion counts. The synthetic study can compute no others."""
        return [name for name in self.metrics if isinstance(metric_named(name), CountMetric)]

    def real_settings(self, name: str, subset_size: int | None = None) -> RealSettings:
        """The settings of one data set, whose own pool, subset size and splitting override those of `real`.

        `subset_size` is needed if the config gives a list of them.
        """
        real, entry = self.real, self.datasets[name]
        assert real is not None
        share = None if entry.folds else entry.validation_share or real.validation_share
        return RealSettings(
            dataset=name,
            pool=[member.family() for member in entry.pool or real.pool],
            seed=self.seed,
            sampling=self.pvf.sampling,
            engine=real.engine,
            ordinal_decay=self.pvf.ordinal_decay,
            subset_size=cast(int, subset_size or entry.subset_size or real.subset_size),
            folds=1 if share else entry.folds or real.folds,
            validation_share=share,
            impute=entry.missing == "impute",
            perturb=entry.perturb,
            sigma_rules=real.sigma_rules,
            noise=real.noise,
            guided=real.guided,
        )


if __name__ == "__main__":
    print(json.dumps(Config.model_json_schema(), indent=1))
