"""The settings of a fit. `PVFClassifier` makes them from its arguments, and `pvf select` from its flags."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from pvf.exceptions import InputError, check_number, hint, needed_for
from pvf.models.cuts import DEFAULT_CAPACITY, Goal
from pvf.models.fitting.constraints import Constraints
from pvf.models.pools.families import POOLS, Family
from pvf.models.ranking import TOLERANCE
from pvf.noise.kinds import DEFAULT_DECAY, DEFAULT_FLIP_PROBABILITY, DEFAULT_NOISE, Strength, default_sigma
from pvf.selection.aggregation import Sampling
from pvf.tables.dataset import Dataset

_FAMILIES = ("logistic", "tree", "points")
_DEFAULT_FAMILIES = ("logistic", "tree")
_LARGEST_SIZE = 64


@dataclass(frozen=True, kw_only=True)
class FitSettings:
    """How to fit and choose a model. Nothing here depends on the table, so every cross-validation fold can reuse it."""

    goal: Goal = field(default_factory=lambda: Goal.of(None, DEFAULT_CAPACITY))
    family: str | None = None  # None: formulas and trees compete
    max_size: int | None = None  # None: the family's default
    pool: Sequence[Family] | None = None  # candidates to use in place of the built-in ones
    keep: Sequence[str] = ()
    rises: Sequence[str] = ()
    falls: Sequence[str] = ()
    noise: str = DEFAULT_NOISE
    sigma: float | None = None  # None: a default that shrinks as the number of rows grows
    flip_probability: float = DEFAULT_FLIP_PROBABILITY
    sampling: Sampling = field(default_factory=Sampling)
    random_state: Any = 0  # as in scikit-learn

    def __post_init__(self) -> None:
        if self.family not in (None, *_FAMILIES):
            raise InputError(f"Unknown family {self.family!r}. {hint(self.family, _FAMILIES)}")
        if self.pool is not None and (self.family or self.keep or self.rises or self.falls):
            limits = "family limits" if self.family else "keep, rises and falls limit"
            raise InputError(f"{limits} the built-in candidates, which a pool replaces. Give one or the other.")
        self.strength(rows=1)  # it checks the settings of the noise
        check_number("max_size", self.size_limit, 2 if self.family == "tree" else 1, _LARGEST_SIZE, whole=True)

    @property
    def families(self) -> Sequence[str]:
        return [self.family] if self.family else _DEFAULT_FAMILIES

    @property
    def size_limit(self) -> int:
        """The most terms, leaves or items. A yes/no item carries less information than a term, so more are allowed."""
        if self.max_size is not None:
            return self.max_size
        return 10 if self.family == "points" else 8

    @property
    def tolerance(self) -> float:
        """The fraction of the best score that may be given up for a smaller model.

        A point score already loses accuracy by dividing measurements into bands, so its tolerance is 0.
        """
        return 0 if self.family == "points" else TOLERANCE

    def strength(self, rows: int) -> Strength:
        """The strength of the noise for a table with this many rows."""
        sigma = default_sigma(self.noise, rows, guided=True) if self.sigma is None else self.sigma
        return Strength(sigma, self.flip_probability, DEFAULT_DECAY, noise=self.noise)

    def constraints(self, dataset: Dataset) -> Constraints:
        """`keep`, `rises` and `falls`, checked against a table's features."""
        constraints = Constraints.of(dataset, keep=self.keep, rises=self.rises, falls=self.falls)
        if (kept := len(constraints.keep)) > self.size_limit:
            raise InputError(f"{kept} columns are to be kept, but max_size is {self.size_limit}. Raise max_size.")
        return constraints


def pool_families(pool: str | PathLike[str] | Mapping[str, Any] | Sequence[Any]) -> list[Family]:
    """Parse `pool`: a built-in pool's name, the path of a YAML file, or mappings with the keys of a config's pool."""
    if isinstance(pool, str) and pool in POOLS:
        return POOLS[pool]
    if isinstance(pool, str | PathLike):
        return _read_pool(Path(pool))
    try:
        entries: Sequence[Any] = [pool] if isinstance(pool, Mapping) else pool
        families = [entry if isinstance(entry, Family) else Family(**entry) for entry in entries]
    except TypeError:
        families = []
    if not families:
        raise InputError(
            "pool must be a name, a YAML file, or a list of mappings with the keys of a config's pool, such as "
            "[{'estimator': 'sklearn.naive_bayes.GaussianNB'}]."
        )
    return families


def _read_pool(path: Path) -> list[Family]:
    if not path.is_file():
        raise InputError(f"Unknown pool {str(path)!r}: it is neither a file nor a built-in pool. {hint(path, POOLS)}")
    # Imported here because they load pydantic, which is slow to import and is needed for nothing else in a fit.
    with needed_for("A pool in a YAML file"):
        from pvf._utils.config import read_yaml
        from pvf.models.pools.config import PoolFile

    return [entry.family() for entry in PoolFile.parse(read_yaml(path), str(path)).pool]
