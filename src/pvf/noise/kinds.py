"""The kinds of feature that a user can declare, and the default strength of the noise."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from pvf.exceptions import InputError, check_number, hint

# These defaults were chosen by comparing settings on real tables: see docs/findings.md.
DEFAULT_SIGMA = 0.5  # of Gaussian noise
SHRINKAGE = 0.25  # the default sigma of rank noise is proportional to rows ** -SHRINKAGE
_RANK_SIGMA = (0.7, 20)  # that sigma, and the number of validation rows at which it applies
_GUIDED_SIGMA = (0.35, 100)  # the same for guided PVF, which counts training and validation rows
DEFAULT_FLIP_PROBABILITY = 0.0  # for `PVFClassifier`; that of the function `select` is None (see `Strength`)
DEFAULT_DECAY = 0.1  # the paper's value of lambda
NOISES = ("gaussian", "rank", "joint")  # the kinds of noise on numeric features
KEEP_DISTRIBUTIONS = ("rank", "joint")  # under these, sigma is in normal scores and shrinks, and categories are redrawn
DEFAULT_NOISE = "joint"


@dataclass(frozen=True, kw_only=True)
class Numeric:
    """Declare a numeric feature, for the `features` argument of `select`.

    Give at most one of `sigma`, `sd` and `noise`. With none of them, the overall noise applies.

    Parameters
    ----------
    sigma : float, optional
        Gaussian noise, as a multiple of the feature's standard deviation. It is rank noise only if you pass
        ``noise="rank"`` or ``noise="joint"`` to `select`. In no case does the feature move together with others.
    sd : float, optional
        Gaussian noise in the feature's own units, such as an instrument's error.
    noise : distribution or callable, optional
        Noise in the feature's own units: a frozen scipy distribution, or a function of ``(generator, shape)``.
    bounds : tuple of (low, high), optional
        Perturbed values are clipped to these. Either may be None.

    Examples
    --------
    >>> import pandas as pd
    >>> import pvf
    >>> X, y = pd.DataFrame({"crp": [1.0, 4.0, 12.0, 30.0]}), [0, 0, 1, 1]
    >>> features = {"crp": pvf.Numeric(sd=0.8, bounds=(0, None))}
    >>> result = pvf.select([lambda rows: rows["crp"] > 10], X, y, features=features)
    >>> result.features.loc["crp", "noise"]
    'Gaussian, sd 0.8, within (0, inf)'
    """

    sigma: float | None = None
    sd: float | None = None
    noise: Any = None
    bounds: tuple[float | None, float | None] | None = None


@dataclass(frozen=True)
class Nominal:
    """Declare a feature of unordered categories, for the `features` argument of `select`.

    With a `flip_probability`, here or in `select`, it changes to any other level alike. Without one, it is redrawn from
    its observed frequencies if a numeric feature gets rank noise, and is otherwise unchanged.

    Parameters
    ----------
    levels : sequence, optional
        The categories, in the order of `transitions`. By default they are those in the data, sorted.
    flip_probability : float, optional
        How often the value changes to another level. By default the setting of `select` applies.
    transitions : array-like of shape (levels, levels), optional
        The probability of going from each level (a row) to each level (a column), in place of any other setting.

    Examples
    --------
    >>> import pandas as pd
    >>> import pvf
    >>> X, y = pd.DataFrame({"smoker": ["no", "no", "yes", "yes"]}), [0, 0, 1, 1]
    >>> features = {"smoker": pvf.Nominal(["no", "yes"], transitions=[[0.99, 0.01], [0.2, 0.8]])}
    >>> result = pvf.select([lambda rows: rows["smoker"] == "yes"], X, y, features=features)
    >>> result.features.loc["smoker", "noise"]
    'own transitions among 2 levels'
    """

    levels: Sequence[Any] | None = None
    _: KW_ONLY
    flip_probability: float | None = None
    transitions: Any = None


@dataclass(frozen=True)
class Ordinal:
    """Declare a feature of ordered categories, for the `features` argument of `select`.

    With a `flip_probability`, here or in `select`, it changes to near levels more often than to far ones. Without one,
    it is redrawn from its observed frequencies if a numeric feature gets rank noise, and is otherwise unchanged.

    Parameters
    ----------
    levels : sequence, optional
        The categories, from the lowest. They are needed unless the column holds numbers or ordered categories.
    flip_probability : float, optional
        How often the value changes to another level. By default the setting of `select` applies.
    transitions : array-like of shape (levels, levels), optional
        The probability of going from each level (a row) to each level (a column), in place of any other setting.
    decay : float, optional
        A change of d levels has the weight ``exp(-decay * d)``. By default it is `ordinal_decay` of `select`.

    Examples
    --------
    >>> import pandas as pd
    >>> import pvf
    >>> X, y = pd.DataFrame({"stage": ["I", "II", "III", "III"]}), [0, 0, 1, 1]
    >>> features = {"stage": pvf.Ordinal(["I", "II", "III"], flip_probability=0.2, decay=1)}
    >>> result = pvf.select([lambda rows: rows["stage"] == "III"], X, y, features=features)
    >>> result.features.loc["stage", "noise"]
    'changes with probability 0.2 among 3 levels'
    """

    levels: Sequence[Any] | None = None
    _: KW_ONLY
    flip_probability: float | None = None
    transitions: Any = None
    decay: float | None = None


@dataclass(frozen=True)
class OneHot:
    """Declare 0/1 columns that encode one nominal feature, for the `features` argument of `select`.

    They change together, so that at most one is ever set. The group may have any name.

    Parameters
    ----------
    columns : sequence
        The columns' names or positions, one for each level. If some row has none set, that is a last, extra level.
    flip_probability : float, optional
        How often the value changes to another level. By default the setting of `select` applies.
    transitions : array-like of shape (levels, levels), optional
        The probability of going from each level (a row) to each level (a column), in place of any other setting.

    Examples
    --------
    >>> import pandas as pd
    >>> import pvf
    >>> X, y = pd.DataFrame({"north": [1, 0, 0, 0], "south": [0, 0, 1, 1]}), [0, 0, 1, 1]
    >>> features = {"site": pvf.OneHot(["north", "south"], flip_probability=0.1)}
    >>> result = pvf.select([lambda rows: rows["south"] == 1], X, y, features=features)
    >>> result.features.loc["site", "noise"]
    'changes with probability 0.1 among 3 levels'
    """

    columns: Sequence[Hashable]
    _: KW_ONLY
    flip_probability: float | None = None
    transitions: Any = None


Kind = Numeric | Nominal | Ordinal | OneHot | None
_BY_WORD: dict[str, Kind] = {"numeric": Numeric(), "nominal": Nominal(), "ordinal": Ordinal(), "fixed": None}


@dataclass(frozen=True)
class Strength:
    """The overall noise settings, which apply to every feature that does not declare its own."""

    sigma: float
    # With None, categories are redrawn if some numeric feature gets rank noise, and are otherwise left unchanged.
    flip_probability: float | None
    ordinal_decay: float
    noise: str = "gaussian"  # the kind of noise on numeric features
    own_noise: str | None = None  # the kind on features that declare their own sigma; None means `noise`

    def __post_init__(self) -> None:
        check_number("sigma", self.sigma, 0)
        if self.flip_probability is not None:
            check_number("flip_probability", self.flip_probability, 0, 1)
        check_number("ordinal_decay", self.ordinal_decay, 0)
        if self.noise not in NOISES:
            raise InputError(f"Unknown noise {self.noise!r}. {hint(self.noise, NOISES)}")


def default_sigma(noise: str, rows: int, *, guided: bool = False) -> float:
    """Return the default sigma for a table of this many rows.

    Under rank noise it is constant up to the smallest size that was measured, and then falls with the fourth root of
    the rows.
    """
    if noise not in KEEP_DISTRIBUTIONS:
        return DEFAULT_SIGMA
    sigma, at_rows = _GUIDED_SIGMA if guided else _RANK_SIGMA
    return sigma * min(1, at_rows / rows) ** SHRINKAGE


def declared_kind(name: Any, kind: Any) -> Kind:
    if isinstance(kind, Kind):
        return kind
    if isinstance(kind, str) and kind in _BY_WORD:
        return _BY_WORD[kind]
    raise InputError(f"Feature {name!r} is declared as {kind!r}, which is not a known kind. {hint(kind, _BY_WORD)}")
