"""Regressors as the user's columns, and as the numbers that a model takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxcast.errors import InputError


@dataclass(frozen=True)
class Regressor:
    """A column of numbers, or of categories if it has `levels`. The first level is the base."""

    name: str
    levels: tuple[str, ...] | None = None

    def __str__(self) -> str:
        return self.name

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of its columns in a model: an indicator for each level but the base."""
        if self.levels is None:
            return (self.name,)
        return tuple(f"{self.name}={level}" for level in self.levels[1:])


def term_names(columns: Sequence[Regressor]) -> tuple[str, ...]:
    names = tuple(term for column in columns for term in column.terms)
    if len(set(names)) < len(names):
        clash = next(name for name in names if names.count(name) > 1)
        raise InputError(f"The regressor {clash!r} has the name of a category's level. Rename it.")
    return names


def term_slices(columns: Sequence[Regressor]) -> list[slice]:
    """Where each regressor's terms lie among all terms."""
    ends = np.cumsum([len(column.terms) for column in columns]).tolist()
    return [slice(end - len(x.terms), end) for x, end in zip(columns, ends, strict=True)]


def expanded(matrix: np.ndarray, columns: Sequence[Regressor]) -> np.ndarray:
    """Replace each column of level numbers, along the last axis, by its indicators."""
    if all(column.levels is None for column in columns):
        return matrix
    parts = []
    for k, column in enumerate(columns):
        part = matrix[..., k, None]
        if column.levels is not None:
            part = np.where(np.isnan(part), np.nan, part == np.arange(1, len(column.levels)))
        parts.append(part)
    return np.concatenate(parts, axis=-1)
