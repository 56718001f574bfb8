"""Where the searches begin.

The first start is white noise. Further maxima arise where an AR root nearly cancels an MA root,
so the next starts put such a pair at each of several frequencies. The rest are random, seeded.
"""

from functools import cache

import numpy as np

from jaxcast.estimate.layout import Layout

# Partial autocorrelations of the (AR, MA) factors: one real pair of roots near 1 or -1.
_REAL_PAIRS = [(0.6, 0.95), (-0.9, -0.8), (0.95, 0.8)]
_LONE_PAIRS = [(0.9, 0.95), (-0.9, -0.9)]  # enough for an ARMA(1,1), which has fewer maxima
# Complex pairs, as fractions of the highest frequency.
_FREQUENCIES = [1 / 6, 1 / 3, 5 / 6, 1 / 2, 2 / 3]
_COMPLEX_DEPTHS = (-0.8, -0.95)
# A season's pair of roots near 1 and near -1.
_SEASONAL_PAIRS = [(0.9, 0.7), (-0.7, -0.5)]


def _designed(orders: tuple[int, ...]) -> list[dict[int, list[float]]]:
    """Each start's leading partial autocorrelations, by the polynomial's place in `orders`."""
    p, q = orders[:2]
    starts: list[dict[int, list[float]]] = [{}]
    if p and q:
        pairs = _LONE_PAIRS if p == q == 1 else _REAL_PAIRS
        starts += [{0: [ar], 1: [ma]} for ar, ma in pairs]
    elif q > 1:
        starts.append({1: [0.9]})
    if p > 1 and q > 1:
        for frequency in _FREQUENCIES:
            ar, ma = ([np.cos(np.pi * frequency), depth] for depth in _COMPLEX_DEPTHS)
            starts.append({0: ar, 1: ma})
    for j in range(2, len(orders), 2):
        if orders[j] and orders[j + 1]:
            starts += [{j: [ar], j + 1: [ma]} for ar, ma in _SEASONAL_PAIRS]
    return starts


def inherited(layout: Layout) -> np.ndarray:
    """Which coefficients each designed start takes from the best end so far, in a race.

    A season's maxima hardly depend on the other factors, so its starts leave those at their best.
    """
    designed = _designed(layout.orders)
    mask = np.zeros((len(designed), layout.size), bool)
    for row, start in zip(mask, designed, strict=True):
        if max(start, default=0) > 1:
            for j, where in enumerate(layout.slices):
                row[where] = j not in start
    return mask


@cache
def starting_points(layout: Layout, orders: tuple[int, ...], count: int | None) -> np.ndarray:
    """`count` unconstrained starts for (p, q, P, Q, ...), a row each; by default those designed."""
    designed = _designed(orders)[:count]
    shape = (count or len(designed), layout.size)
    reflections = np.random.default_rng(0).uniform(-0.9, 0.9, shape)
    reflections[: len(designed)] = 0
    for row, start in zip(reflections, designed, strict=False):
        for j, values in start.items():
            row[layout.slices[j]][: len(values)] = values
    points = layout.unsquash(reflections) * layout.mask(np.array(orders))
    points.flags.writeable = False
    return points
