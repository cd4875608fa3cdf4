"""The kinds of feature that a user can declare."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from pvf.exceptions import InputError, check_number, hint

NOISES = ("gaussian", "rank")
# All measured on the panel of tables: see docs/findings.md.
DEFAULT_SIGMA = 0.5  # of Gaussian noise
SHRINKAGE = 0.25  # the sigma of rank noise falls with this power of the rows
_RANK_SIGMA = (0.7, 20)  # it is this at so many validation rows
_GUIDED_SIGMA = (0.35, 100)  # and this at so many training and validation rows together
DEFAULT_FLIP_PROBABILITY = 0.0
DEFAULT_DECAY = 0.1  # the paper's


@dataclass(frozen=True, kw_only=True)
class Numeric:
    """A number. Give at most one of `sigma`, `sd` and `noise`; with none, the overall noise applies.

    sigma: Gaussian noise, as a multiple of the feature's standard deviation; or rank noise, under noise="rank".
    sd: Gaussian noise in the feature's own units, such as an instrument's error.
    noise: a frozen scipy distribution, or a function of (generator, shape), in the feature's own units.
    bounds: (low, high), to which perturbed values are clipped. Either may be None.
    """

    sigma: float | None = None
    sd: float | None = None
    noise: Any = None
    bounds: tuple[float | None, float | None] | None = None


@dataclass(frozen=True)
class Nominal:
    """Changes to any other level with `flip_probability`, or as the matrix `transitions` (from, to) says."""

    levels: Sequence[Any] | None = None
    _: KW_ONLY
    flip_probability: float | None = None
    transitions: Any = None


@dataclass(frozen=True)
class Ordinal:
    """Like `Nominal`, with `levels` in order, and near levels likelier by `decay`."""

    levels: Sequence[Any] | None = None
    _: KW_ONLY
    flip_probability: float | None = None
    transitions: Any = None
    decay: float | None = None


@dataclass(frozen=True)
class OneHot:
    """0/1 columns that encode one nominal feature. If some row has none set, that is a last, extra level."""

    columns: Sequence[Hashable]
    _: KW_ONLY
    flip_probability: float | None = None
    transitions: Any = None


Kind = Numeric | Nominal | Ordinal | OneHot | None
_BY_WORD: dict[str, Kind] = {"numeric": Numeric(), "nominal": Nominal(), "ordinal": Ordinal(), "fixed": None}


@dataclass(frozen=True)
class Strength:
    """The noise on features that do not set their own."""

    sigma: float
    flip_probability: float | None  # None: categories are redrawn if some number gets rank noise, and else left alone
    ordinal_decay: float
    noise: str = "gaussian"  # on numeric features
    own_noise: str | None = None  # on those that give their own sigma, if it is another kind

    def __post_init__(self) -> None:
        check_number("sigma", self.sigma, 0)
        if self.flip_probability is not None:
            check_number("flip_probability", self.flip_probability, 0, 1)
        check_number("ordinal_decay", self.ordinal_decay, 0)
        if self.noise not in NOISES:
            raise InputError(f"Unknown noise {self.noise!r}. {hint(self.noise, NOISES)}")


def default_sigma(noise: str, rows: int, *, guided: bool = False) -> float:
    """For so many perturbed rows. More rows need less smoothing; fewer than were measured get no more."""
    if noise != "rank":
        return DEFAULT_SIGMA
    sigma, at_rows = _GUIDED_SIGMA if guided else _RANK_SIGMA
    return sigma * min(1, at_rows / rows) ** SHRINKAGE


def declared_kind(name: Any, kind: Any) -> Kind:
    if isinstance(kind, Kind):
        return kind
    if isinstance(kind, str) and kind in _BY_WORD:
        return _BY_WORD[kind]
    raise InputError(f"Feature {name!r} is declared as {kind!r}, which is no kind. {hint(kind, _BY_WORD)}")
