"""Reading users' files into long polars tables."""

from jaxcast.files.reading.batches import read_batches
from jaxcast.files.reading.files import read_future_regressors, read_holidays, read_table
from jaxcast.files.reading.options import Reading, ReadOptions

__all__ = [
    "ReadOptions",
    "Reading",
    "read_batches",
    "read_future_regressors",
    "read_holidays",
    "read_table",
]
