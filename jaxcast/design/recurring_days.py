"""Days of the year on which a series is unusual again and again, such as its own holidays."""

import numpy as np
import scipy

from jaxcast.calendars.anniversaries import RULES, rules_of

_FALSE_SHARE = 0.05  # of the rules found, for each sign


def recurring_days(days: np.ndarray, surprises: np.ndarray) -> list[str]:
    """The rules whose `days` have high `surprises`, or low ones, in half of the years and in two.

    Ranks make the test hold for any distribution. The method of Benjamini and Hochberg allows for
    the number of rules.
    """
    place, rule = rules_of(days)
    found = []
    for signed in surprises, -surprises:
        rank = np.searchsorted(np.sort(signed), signed, side="right")
        tried, chance = _chances(rule, rank[place] / len(days))
        ranked = np.sort(chance)
        passes = ranked * len(tried) <= _FALSE_SHARE * np.arange(1, len(tried) + 1)
        found += RULES[tried[chance <= ranked[passes].max(initial=-1)]].tolist()
    return found


def _chances(rule: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each rule seen twice, and the chance that so many of its uniform `share`s are so low."""
    order = np.lexsort((share, rule))
    rule = rule[order]
    count = np.arange(len(rule)) - np.searchsorted(rule, rule) + 1
    years = np.bincount(rule)[rule]
    enough = count >= np.maximum(years / 2, 2)
    chance = scipy.special.bdtrc(count[enough] - 1, years[enough], share[order][enough])
    tried, first, tests = np.unique(rule[enough], return_index=True, return_counts=True)
    return tried, tests * np.minimum.reduceat(chance, first)
