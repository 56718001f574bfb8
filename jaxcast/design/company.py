"""Which histories may learn from each other, and how they line up in time."""

import numpy as np

from jaxcast.design.histories import Design
from jaxcast.select.ensemble.pooling import Company


def company_of(design: Design) -> Company:
    """Whole series are one cohort. A backtest's windows have one for each cutoff time.

    A window that learned from one with a later cutoff would see its own future.
    """
    panel = design.panel
    source = design.source
    cohort = np.zeros(len(design), np.int64)
    if (design.known < panel.lengths[source]).any():
        cohort = panel.timeline.ticks(source, np.maximum(design.known - 1, 0))
    starts = panel.timeline.ticks(source, np.zeros_like(source))
    earliest, _ = panel.timeline.locate(source, np.full_like(starts, starts.min()))
    if panel.has_clock_changes:
        earliest = panel.wall_steps(source, earliest)
    return Company(cohort, first_step=-earliest)
