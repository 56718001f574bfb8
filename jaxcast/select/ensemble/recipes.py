"""The kinds of member. Each is an ARIMA model, perhaps of logs or of seasonally adjusted data."""

from enum import Enum, auto
from typing import Literal, NamedTuple


class Adjustment(Enum):
    """The fixed seasonal pattern that is taken out first."""

    NONE = auto()
    STEADY = auto()  # of the main season, over many cycles
    RECENT = auto()  # of the main season, over the last few
    LONGEST = auto()  # of a further season, such as the week in hourly data


class Recipe(NamedTuple):
    name: str
    orders: tuple[int, ...] | None  # p, d, q and perhaps P, D, Q; None to search for them
    constant: Literal["none", "free", "half"] = "none"  # the mean or drift
    adjustment: Adjustment = Adjustment.NONE
    logs: bool = False  # where they are allowed
    short: bool = False  # whether to estimate on a recent window
    ma: float | None = None  # a held MA(1) coefficient
    cycles: int = 2  # of the season, that seasonal orders need
    # Sporadic sales are so noisy that a trend or a last value, carried on, would mostly be noise.
    suits: Literal["regular", "sporadic", "both"] = "regular"

    @property
    def is_seasonal(self) -> bool:
        return self.orders is not None and any(self.orders[3:])


_SMOOTHING = (0, 1, 1)
_STEADY = Adjustment.STEADY
_RECENT = Adjustment.RECENT
SEASONAL_SMOOTHING = Recipe("seasonal smoothing", (1, 0, 1, 0, 1, 1), logs=True, suits="both")

# A member's code in a model file is its place here, counted from 1. So only append.
RECIPES = (
    Recipe("searched", None, suits="both"),
    Recipe("searched in logs", None, logs=True),
    Recipe("searched, adjusted", None, adjustment=_STEADY),
    Recipe("random walk with drift", (0, 1, 0), "free", _STEADY),
    Recipe("smoothing with drift", _SMOOTHING, "free", _RECENT),
    Recipe("smoothing with recent drift", _SMOOTHING, "free", _STEADY, short=True),
    Recipe("smoothing with growth", _SMOOTHING, "free", _RECENT, logs=True),
    Recipe("slow smoothing", _SMOOTHING, "none", _STEADY, ma=-0.85, suits="both"),
    Recipe("theta", _SMOOTHING, "half", _RECENT, suits="both"),
    Recipe("theta in logs", _SMOOTHING, "half", _STEADY, logs=True),
    Recipe("damped trend", (1, 1, 2), "none", _RECENT),
    Recipe("return to the mean", (1, 0, 1), "free", _STEADY, logs=True, suits="both"),
    Recipe("seasonal naive", (0, 0, 0, 0, 1, 0)),
    Recipe("airline", (0, 1, 1, 0, 1, 1), logs=True, short=True),
    SEASONAL_SMOOTHING,
    Recipe("seasonal smoothing with drift", (1, 0, 1, 0, 1, 1), "free"),
    Recipe("fading season", (0, 1, 1, 1, 0, 1), logs=True),
    Recipe("two seasons, differenced", (2, 0, 1, 0, 1, 1), "none", Adjustment.LONGEST),
    Recipe("two seasons, stationary", (2, 0, 1, 1, 0, 1), "free", Adjustment.LONGEST, suits="both"),
    # In a few cycles, a trend for each step of the season can fit the data exactly.
    Recipe("trending season", (0, 0, 0, 1, 1, 1), cycles=8),
    Recipe("lasting level", _SMOOTHING, ma=-0.95, suits="sporadic"),
    Recipe("recent level", _SMOOTHING, ma=-0.7, suits="sporadic"),
)

KIND_NAMES = ("", *(recipe.name for recipe in RECIPES))
