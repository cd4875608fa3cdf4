"""Everything that decides the synthetic results, apart from its grid. Plain data, so that a job starts quickly."""

import math
from dataclasses import dataclass

from pvf.selection.aggregation import Sampling

BLOCK = 1000  # repetitions that share their random streams; each stream is read in order of repetition


@dataclass(frozen=True)
class SyntheticSettings:
    seed: int = 0
    sampling: Sampling = Sampling()  # noqa: RUF009 (it is frozen)
    engine: str = "batched"
    positive_share: float = 0.2
    validation_share: float = 0.3
    noise_features: int = 3
    perturb: tuple[int, ...] | None = None  # features counted from 1; None perturbs all

    @property
    def features(self) -> int:
        return 2 + self.noise_features

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Each candidate's two features. The true pair comes first."""
        return [(first, second) for first in range(self.features) for second in range(first + 1, self.features)]

    @property
    def perturbed(self) -> list[bool]:
        return [self.perturb is None or feature + 1 in self.perturb for feature in range(self.features)]

    def split(self, n: int) -> "SplitSizes":
        positives = round(self.positive_share * n)
        validation = math.ceil(round(self.validation_share * n, 9))
        held_out = round(validation * positives / n)
        return SplitSizes(positives - held_out, n - positives - validation + held_out, held_out, validation - held_out)


@dataclass(frozen=True)
class SplitSizes:
    """The class sizes of a stratified split."""

    train_positives: int
    train_negatives: int
    positives: int
    negatives: int
