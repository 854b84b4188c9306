"""Sparse rows of real coefficients, each with a bound on its rounding.

All arithmetic of the lowering happens in `combined`. A step that is exact adds no error, and a
coefficient is set to zero only if it is within its own error, which it then keeps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from certify.bounds.rounding import EPS, UNDERFLOW

_PRODUCT = 16 * EPS
"""The error charged to a product that rounds. It is EPS / 2, but a sum of such products that is
below 16 EPS of them, such as `h @ V` for a computed null space `V`, is no more than the rounding of
its data either."""
_MOST_TERMS = 2**21
"""The products that are held at a time."""


class Rows(NamedTuple):
    """Row `k` holds the entries from `starts[k]` up to `starts[k + 1]`. Row 0 is empty.

    Column 0 is the constant, and column `j + 1` the unknown `j`. A *place* is the number of a row,
    or its negative for the row's negative.
    """

    starts: Array
    columns: Array
    values: Array
    errors: Array

    @staticmethod
    def of(lengths: Array, columns: Array, values: Array, errors: Array) -> "Rows":
        """From the lengths of all rows but the empty one."""
        return Rows(_starts(lengths), columns, values, errors)

    def lengths(self, places: Array) -> Array:
        """The entries of these rows."""
        rows = np.abs(places)
        return self.starts[rows + 1] - self.starts[rows]

    def picked(self, places: Array) -> "Rows":
        """The rows at these places, which are flat, as the rows from 1 on."""
        lengths = self.lengths(places)
        starts = _starts(lengths)
        entries = (self.starts[np.abs(places)] - starts[1:-1]).repeat(lengths)
        entries += np.arange(starts[-1])
        values = self.values[entries] * np.sign(places).repeat(lengths)
        return Rows(starts, self.columns[entries], values, self.errors[entries])

    @property
    def owners(self) -> Array:
        """The row of each entry."""
        return np.arange(len(self.starts) - 1).repeat(self.starts[1:] - self.starts[:-1])

    def totals(self, entries: Array) -> Array:
        """For each row, the sum of these figures for its entries."""
        return np.bincount(self.owners, entries, len(self.starts) - 1)


def _starts(lengths: Array) -> Array:
    starts = np.zeros(len(lengths) + 2, int)
    starts[2:] = lengths.cumsum()
    return starts


def stacked(parts: Sequence[Rows]) -> Rows:
    """The rows of several, one after another."""
    if len(parts) == 1:
        return parts[0]
    lengths = np.concatenate([part.starts[2:] - part.starts[1:-1] for part in parts])
    _, *arrays = zip(*parts, strict=True)
    return Rows.of(lengths, *map(np.concatenate, arrays))


class Summands(NamedTuple):
    """`weights[i]` times the row at `places[i]` is to be added to the result's row `targets[i]`."""

    rows: Rows
    places: Array
    targets: Array
    weights: Array
    weight_errors: Array

    def among(self, chosen: Array) -> "Summands":
        """Some of them."""
        return Summands(self.rows, *(array[chosen] for array in self[1:]))


def combined(count: int, parts: Sequence[Summands], first: int = 0) -> Rows:
    """The sums for `count` targets, which are numbered from `first`."""
    lengths = [part.rows.lengths(part.places) for part in parts]
    if count > 1 and sum(own.sum() for own in lengths) > _MOST_TERMS:
        middle = first + count // 2
        before = combined(count // 2, [p.among(p.targets < middle) for p in parts], first)
        after = combined(count - count // 2, [p.among(p.targets >= middle) for p in parts], middle)
        return stacked([before, after])
    targets, columns, values, errors = _products(parts, np.concatenate(lengths))
    keys = (targets << 32) + columns
    if not (keys[1:] > keys[:-1]).all():
        order = np.argsort(keys, kind="stable")
        keys, values, errors = keys[order], values[order], errors[order]
        firsts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
        if len(firsts) < len(keys):
            keys, (values, errors) = keys[firsts], _sums(values, errors, firsts)
        targets, columns = keys >> 32, keys & (2**32 - 1)
    errors = np.where(np.isfinite(values), errors, 0)  # an infinite bound is exact
    if (lost := np.abs(values) <= errors).any():
        errors, values = np.where(lost, errors + np.abs(values), errors), np.where(lost, 0, values)
        kept = ~lost | (errors > 0)
        targets, columns, values, errors = (a[kept] for a in (targets, columns, values, errors))
    return Rows.of(np.bincount(targets - first, minlength=count), columns, values, errors)


def _products(parts: Sequence[Summands], lengths: Array) -> tuple[Array, Array, Array, Array]:
    """The target, the column, the value and the error of every product."""
    _, columns, values, errors = stacked([part.rows.picked(part.places) for part in parts])
    _, _, *figures = zip(*parts, strict=True)
    targets, weights, weight_errors = (np.concatenate(own).repeat(lengths) for own in figures)
    products = values * weights
    if (np.abs(weights) == 1).all() and not weight_errors.any():
        return targets, columns, products, errors
    tiny = (np.abs(products) < 1e-270) & (values != 0)  # there, underflow hides what was lost
    rounding = np.where(_rounds(values, weights, products) | tiny, _PRODUCT * np.abs(products), 0)
    carried = errors * np.abs(weights)
    carried += weight_errors * (np.abs(values) + errors)
    return targets, columns, products, carried * (1 + 4 * EPS) + rounding + UNDERFLOW * tiny


def _rounds(left: Array, right: Array, products: Array) -> Array:
    """Where a product is not exact. Halves of 26 bits multiply exactly (Dekker's TwoProduct)."""
    a, b = ((split := own * (2.0**27 + 1)) - (split - own) for own in (left, right))
    return (a * b - products) + a * (right - b) + (left - a) * b + (left - a) * (right - b) != 0


def _sums(values: Array, errors: Array, firsts: Array) -> tuple[Array, Array]:
    """Of the runs that begin at `firsts`, with their errors.

    Rounded to the last place of a power of two that is twice their total size, the terms add up
    exactly in any order, and what that leaves of them is tiny (Rump, Ogita and Oishi, 2008).
    """
    counts = np.diff(firsts, append=len(values))
    sizes = np.add.reduceat(np.abs(values), firsts)
    grid = np.repeat(np.ldexp(2.0, np.frexp(sizes)[1]), counts)
    coarse = (grid + values) - grid
    high, low = np.add.reduceat(coarse, firsts), np.add.reduceat(values - coarse, firsts)
    total = high + low
    # The last addition of the tiny parts rounds by a share of `low`, and each before it by no more
    # than a share of their sizes. `high` is the coarser, so `total - high` is exact.
    rounding = np.maximum(counts - 2, 0) * np.add.reduceat(np.abs(values - coarse), firsts)
    rounding += np.abs(low) * (counts > 1) + 2 * np.abs(total) * (total - high != low)
    plain, (first, last) = (
        np.add.reduceat(values, firsts),
        (values[firsts], values[firsts + counts - 1]),
    )
    # A sum of two is exact if it gives both back. Taking the larger away is itself exact.
    rounding[
        (counts == 2) & (plain - first == last) & (plain - last == first) & (total == plain)
    ] = 0
    carried = np.add.reduceat(errors, firsts) * (1 + counts * EPS)
    return np.where(np.isfinite(sizes), total, plain), carried + EPS * rounding
