"""The settings of the real-data study on one data set: all that decides its results, apart from the grid."""

from dataclasses import asdict, dataclass
from typing import Any, Self

from pvf._utils.values import decoded, each_encoded, encoded
from pvf.models.pools.families import Family
from pvf.selection.aggregation import Sampling


@dataclass(frozen=True)
class RealSettings:
    dataset: str
    pool: list[Family]
    seed: int = 0
    sampling: Sampling = Sampling()  # noqa: RUF009 (it is frozen)
    engine: str = "auto"
    ordinal_decay: float = 0.1
    subset_size: int = 100
    folds: int = 5
    impute: bool = False  # impute missing values from the 5 nearest training rows, before any noise
    perturb: list[str] | None = None  # the columns that get noise; None means all
    sigma_rules: bool = False
    noise: str = "gaussian"
    guided: bool = False
    validation_share: float | None = None  # of one hold-out split in each subset. `folds` is then 1.

    def identity(self) -> dict[str, Any]:
        """The settings as they are stored in a shard and hashed into its path.

        The later keys are left out while they have the paper's values, so that shards without them stay valid.
        """
        stored = asdict(self)
        for family in stored["pool"]:
            family |= {key: each_encoded(family[key]) for key in ("params", "sampler_params")}
            family["grid"] = {name: list(map(encoded, values)) for name, values in family["grid"].items()}
        off = {"noise": "gaussian", "guided": False, "validation_share": None}
        return {name: value for name, value in stored.items() if name not in off or value != off[name]}

    def identity_of_splits(self) -> dict[str, Any]:
        """The settings that decide the splits and their fitted pools. A user's method depends on no others."""
        names = ("dataset", "pool", "seed", "subset_size", "folds", "impute", "validation_share")
        return {name: value for name, value in self.identity().items() if name in names}

    @classmethod
    def from_identity(cls, identity: dict[str, Any]) -> Self:
        """Rebuild the settings from those that a chunk holds. Other keys, such as the code's hash, are ignored."""
        given = {name: value for name, value in identity.items() if name in cls.__dataclass_fields__}
        given["pool"] = [Family(**decoded(family)) for family in given["pool"]]
        given["sampling"] = Sampling(**given.get("sampling", {}))
        return cls(**given)
