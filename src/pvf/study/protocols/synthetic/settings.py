"""The settings of the synthetic study: all that decides its results, apart from the grid of n, mu, sigma and metric.

They are plain dataclasses, so that a job can read them without the slow import of the config model.
"""

import math
from dataclasses import dataclass

from pvf.selection.aggregation import Sampling

# Repetitions come in blocks of this size. Each block has its own random streams, which its repetitions read in order.
BLOCK = 1000
# Sets that are not small (see `ranks.is_small`) are drawn if there are at most this many. Stored values depend on it.
_FEW_SETS = 100


@dataclass(frozen=True)
class SyntheticSettings:
    seed: int = 0
    sampling: Sampling = Sampling()  # noqa: RUF009 (it is frozen)
    engine: str = "batched"
    positive_share: float = 0.2
    validation_share: float = 0.3
    noise_features: int = 3  # how many features carry no signal
    perturb: tuple[int, ...] | None = None  # the features that get noise, counted from 1; None means all

    @property
    def features(self) -> int:
        return 2 + self.noise_features

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The two features of each candidate model. The first pair is the true one, whose features carry the signal."""
        return [(first, second) for first in range(self.features) for second in range(first + 1, self.features)]

    @property
    def perturbed(self) -> list[bool]:
        return [self.perturb is None or feature + 1 in self.perturb for feature in range(self.features)]

    @property
    def has_many_sets(self) -> bool:
        """Whether the batched engine takes a quantile of so many sets that it avoids drawing even large ones."""
        return self.engine == "batched" and self.sampling.level is not None and self.sampling.sets > _FEW_SETS

    def split(self, n: int) -> "SplitSizes":
        positives = round(self.positive_share * n)
        validation = math.ceil(round(self.validation_share * n, 9))
        held_out = round(validation * positives / n)
        return SplitSizes(positives - held_out, n - positives - validation + held_out, held_out, validation - held_out)


@dataclass(frozen=True)
class SplitSizes:
    """The class sizes of a stratified split. `positives` and `negatives` count the validation rows."""

    train_positives: int
    train_negatives: int
    positives: int
    negatives: int
