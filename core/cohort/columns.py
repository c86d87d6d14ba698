"""From what is known of each person to model columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal

import numpy as np

from core.cells import arm_of
from core.models.splines import orthonormalising, spline_terms, spread_knots
from core.tables import Floats, Ints

Role = Literal["adjust", "proxy"]
Kind = Literal["number", "spline", "category"]

# A column is redundant if the earlier ones explain all but this share of its variance.
REDUNDANT = 1e-9
# The variance inflation factor from which a spline's terms are orthogonalised.
MOST_INFLATION = 1e5
_IS_MISSING = " is missing"


@dataclass(frozen=True)
class Covariate:
    """A category's value is its place in `categories`. NaN is missing."""

    name: str
    role: Role
    kind: Kind
    values: Floats
    categories: Sequence[str] = ()

    @property
    def missing(self) -> int:
        return int(np.isnan(self.values).sum())

    @property
    def width(self) -> int:
        """Its model columns, at most."""
        own = {"number": 1, "spline": 3, "category": max(len(self.categories) - 1, 0)}[self.kind]
        return own + bool(self.missing)

    def without_unused(self) -> "Covariate":
        """With no category that nobody has."""
        if not self.categories:
            return self
        values, known = self.values.copy(), ~np.isnan(self.values)
        codes = values[known].astype(np.int64)
        used = np.bincount(codes, minlength=len(self.categories)) > 0
        values[known] = (used.cumsum() - 1)[codes]
        return replace(self, values=values, categories=list(compress(self.categories, used)))


@dataclass(frozen=True)
class Columns:
    """Centred and scaled, the confounders first. `source` is each one's covariate.

    `scales` are the covariate's units in one of each column, or NaN for a spline's.
    """

    values: Floats
    names: list[str]
    source: list[str]
    adjusted: int
    scales: Sequence[float] = ()


def model_columns(covariates: Sequence[Covariate], cell: Ints) -> Columns:
    """Those that add nothing to the earlier ones, the strata and the treatment are left out."""
    values = np.empty((sum(each.width for each in covariates), len(cell)))
    labels: list[tuple[str, Covariate, float]] = []
    for covariate in sorted(covariates, key=lambda each: each.role):
        for name, column in _expanded(covariate):
            if column.min() < column.max():
                own = np.subtract(column, column.mean(), out=values[len(labels)])
                own /= (largest := np.abs(own).max())  # first, so that no square overflows
                own /= (spread := np.sqrt(own @ own / len(own)))
                is_curve = covariate.kind == "spline" and not name.endswith(_IS_MISSING)
                labels.append((name, covariate, np.nan if is_curve else largest * spread))
    kept = independent(values[: len(labels)], arm_of(cell))
    for place, index in enumerate(kept):
        values[place] = values[index]
    labels = [labels[index] for index in kept]
    return Columns(
        values[: len(kept)],
        [name for name, _, _ in labels],
        [covariate.name for _, covariate, _ in labels],
        sum(covariate.role == "adjust" for _, covariate, _ in labels),
        [scale for _, _, scale in labels],
    )


def _expanded(covariate: Covariate) -> Iterator[tuple[str, Floats]]:
    name, values = covariate.name, covariate.values
    missing = np.isnan(values)
    if missing.all():
        return
    if covariate.kind == "category":
        for code, category in list(enumerate(covariate.categories))[1:]:
            yield f"{name} = {category}", (values == code).astype(np.float64)
    else:
        known = values[~missing]
        # Any value would do for the missing, as their indicator takes it up.
        filled = np.where(missing, known.mean(), values) if missing.any() else values
        yield name, filled
        if covariate.kind == "spline":
            knots = spread_knots(np.quantile(known, [0, 1 / 3, 2 / 3, 1]), known)
            for place, term in enumerate(_spline_columns(filled, knots), 2):
                yield f"{name}, spline term {place}", term
    if missing.any():
        yield name + _IS_MISSING, missing.astype(np.float64)


def _spline_columns(values: Floats, knots: Floats) -> Floats:
    """A skewed covariate's terms are nearly collinear, and would pass for redundant."""
    terms = np.array([(values - knots[0]) / (np.ptp(knots) or 1), *spline_terms(values, knots)])
    terms -= terms.mean(axis=1, keepdims=True)
    rotation = orthonormalising(terms)
    if np.abs(rotation * terms.std(axis=1)).max(initial=0) ** 2 < MOST_INFLATION:
        return terms[1:]
    return np.asarray(rotation[1:] @ terms)


def independent(columns: Floats, block: Ints) -> list[int]:
    """By sweeping their covariance within the blocks, in order."""
    sizes = np.bincount(block)
    sums = np.array([np.bincount(block, column) for column in columns]).reshape(-1, len(sizes))
    covariance = (columns @ columns.T - (sums / np.maximum(sizes, 1)) @ sums.T) / len(block)
    kept = []
    for index in range(len(columns)):
        if (left := covariance[index, index]) > REDUNDANT:
            kept.append(index)
            covariance = covariance - np.outer(covariance[index], covariance[index]) / left
    return kept
