"""The part of the baseline's sampling error that does not come from theta.

A level's error is ``slopes @ (error of theta) + e``. Under the model this e
is a Markov chain along the levels, so its covariance has the form
``late[max(j, k)] * early[min(j, k)]`` and every use of it costs O(m).
Arrays here run over the levels 0..m; level 0 has no error.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..arrays import Array


def _after(values: Array) -> Array:
    """Sums of the later entries, along the first axis."""
    out = np.zeros_like(values)
    out[:-1] = np.cumsum(values[:0:-1], axis=0)[::-1]
    return out


@dataclass(frozen=True, eq=False)
class BaselineError:
    """The model-based error, or its sandwich form when `with_theta` is set.

    `with_theta` is the covariance of the error with theta. `gradients` holds each
    independent unit's score in the levels; it goes when the data are removed.
    """

    early: Array
    late: Array
    variance: Array
    with_theta: Array | None = None
    gradients: sparse.csr_array | None = None

    @classmethod
    def from_sweep(cls, inverse_root: Array, carry_over: Array) -> BaselineError:
        late = np.r_[1, np.cumprod(carry_over)]
        early = late * np.r_[0, np.cumsum((inverse_root / late[1:]) ** 2)]
        return cls(early, late, early * late)

    def _solve(self, columns: Array) -> Array:
        """Multiply by the inverse of the baseline's information."""
        early, late = self.early[:, None], self.late[:, None]
        return late * np.cumsum(early * columns, axis=0) + early * _after(
            late * columns
        )

    def sandwich(self, gradients: sparse.csr_array, influence: Array) -> BaselineError:
        """The robust form, from each unit's gradient and its influence on theta."""
        gradients.sum_duplicates()
        level, counts = gradients.indices, np.diff(gradients.indptr)
        size = len(self.early)

        def running(values: Array) -> Array:
            total = np.r_[0, np.cumsum(values)]
            return total[1:] - np.repeat(total[gradients.indptr[:-1]], counts)

        # A unit moves level j by late[j] * a + early[j] * b, where a sums its
        # entries up to j and b those after j. Squares change only at its entries.
        da, db = gradients.data * self.early[level], gradients.data * self.late[level]
        a = running(da)
        b = np.repeat(gradients @ self.late, counts) - running(db)
        aa = np.cumsum(np.bincount(level, da * (2 * a - da), size))
        ab = _after(np.bincount(level, (a - da) * (b + db) - a * b, size))
        bb = _after(np.bincount(level, db * (2 * b + db), size))
        variance = (
            self.late**2 * aa + 2 * self.late * self.early * ab + self.early**2 * bb
        )
        with_theta = self._solve(gradients.T @ influence)
        return BaselineError(self.early, self.late, variance, with_theta, gradients)

    def times(self, columns: Array) -> Array:
        """Multiply by the covariance matrix of the error."""
        if self.with_theta is None:
            return self._solve(columns)
        if self.gradients is None:
            raise ValueError(
                "This robust standard error needs the subjects' data, which were "
                "removed. Use predict(), or save the fit with remove_data=False."
            )
        return self._solve(self.gradients.T @ (self.gradients @ self._solve(columns)))

    def between(self, first: Array, second: Array) -> Array:
        """Covariances of pairs of levels. `second` should take few values."""
        low, high = np.minimum(first, second), np.maximum(first, second)
        if self.with_theta is None:
            return self.early[low] * self.late[high]
        out = np.zeros(low.shape)
        first, second = np.broadcast_arrays(first, second)
        for level in np.unique(second[second > 0]):
            unit = (np.arange(len(self.early)) == level)[:, None].astype(float)
            out[second == level] = self.times(unit)[first[second == level], 0]
        return out

    def transformed(self, factor: float, matrix: Array) -> BaselineError:
        """For `factor` times the baseline, when theta becomes matrix @ theta."""
        if self.with_theta is None:
            return BaselineError(
                self.early * factor**2, self.late, self.variance * factor**2
            )
        return replace(
            self,
            early=self.early * factor,
            variance=self.variance * factor**2,
            with_theta=factor * self.with_theta @ matrix.T,
        )
