"""The part of the baseline's sampling error that does not come from theta.

A level's error is ``slopes @ (error of theta)`` plus this part. Under the model it
is a Markov chain along a stratum's levels, so for j <= k its covariance is
``earlier[j] @ later[k].T``, and every use of it costs O(levels).
Arrays here run over the levels, and then over their channels.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..arrays import Array, batches, sums_after, sums_so_far


def _times(a: Array, b: Array) -> Array:
    """a @ b for stacks of matrices, with a fast path for single numbers."""
    return a * b if a.shape[-1] == 1 else a @ b


@dataclass(frozen=True, eq=False)
class BaselineError:
    """The model-based error, or its sandwich form when `with_theta` is set.

    `begins` marks each stratum's first level. `with_theta` is the covariance with
    theta. `gradients` holds each independent unit's score in the levels' channels;
    it goes when the data are removed.
    """

    begins: Array
    earlier: Array
    later: Array
    variance: Array
    with_theta: Array | None = None
    gradients: sparse.csr_array | None = None

    @classmethod
    def from_chain(cls, begins: Array, chain: Array) -> BaselineError:
        variance, later = chain
        if variance.shape[-1] == 1:
            return cls(begins, variance / later, later, variance)
        try:
            earlier = np.linalg.solve(later, variance).mT
        except np.linalg.LinAlgError:  # Only a fit that has run away gets here.
            earlier = np.full_like(variance, np.nan)
        return cls(begins, earlier, later, variance)

    def _solve(self, columns: Array) -> Array:
        """Multiply by the inverse of the baseline's information."""
        out = np.empty(columns.shape)
        for batch in batches(columns.shape[-1], self.earlier[..., 0].size):
            part = columns[..., batch]
            past = sums_so_far(_times(self.earlier.mT, part), self.begins)
            future = sums_after(_times(self.later.mT, part), self.begins)
            out[..., batch] = _times(self.later, past) + _times(self.earlier, future)
        return out

    def _add_squares(self, gradients: sparse.csr_array, sums: Array) -> None:
        """Add the changes in some units' a a', a b' and b b', by level.

        A unit moves level j by later[j] @ a + earlier[j] @ b, where a sums its entries
        up to j and b those after j. The squares change only at its entries.
        """
        size, d, _ = self.earlier.shape
        level, channel = np.divmod(gradients.indices, d)
        unit = np.repeat(np.arange(gradients.shape[0]), np.diff(gradients.indptr))
        stratum = np.cumsum(self.begins)[level]
        new = (np.diff(unit, prepend=-1) != 0) | (np.diff(stratum, prepend=-1) != 0)

        da = gradients.data[:, None] * self.earlier[level, channel]
        db = gradients.data[:, None] * self.later[level, channel]
        a = sums_so_far(da, new)
        b = sums_after(db, new)
        by_level = sparse.csr_array(
            (np.ones(len(level)), (level, np.arange(len(level)))), (size, len(level))
        )
        for k in range(d):  # A row at a time, since all would take d times the memory.
            a_k, da_k, b_k, db_k = (x[:, [k]] for x in (a, da, b, db))
            before = a_k - da_k
            sums[0, :, k] += by_level @ (da_k * a + before * da)
            sums[1, :, k] += by_level @ (before * db - da_k * b)
            sums[2, :, k] += by_level @ (db_k * (b + db) + b_k * db)

    def sandwich(self, gradients: sparse.csr_array, influence: Array) -> BaselineError:
        """The robust form, from each unit's gradient and its influence on theta."""
        gradients.sum_duplicates()
        size, d, _ = self.earlier.shape
        changes = np.zeros((3, size, d, d))
        n_units = gradients.shape[0]
        step = math.ceil(n_units / d)  # A unit has entries in all d channels.
        for first in range(0, n_units, step):
            self._add_squares(gradients[first : first + step], changes)
        aa = sums_so_far(changes[0], self.begins)
        ab, bb = (sums_after(change, self.begins) for change in changes[1:])
        mixed = _times(_times(self.later, ab), self.earlier.mT)
        variance = mixed + mixed.mT + _times(_times(self.later, aa), self.later.mT)
        variance += _times(_times(self.earlier, bb), self.earlier.mT)
        moved = (gradients.T @ influence).reshape(size, d, influence.shape[1])
        return replace(
            self, variance=variance, with_theta=self._solve(moved), gradients=gradients
        )

    def within(self, levels: slice) -> BaselineError:
        """The error of a range of levels, which must hold whole strata."""
        if levels.stop - levels.start == len(self.begins):
            return self
        d, gradients = self.earlier.shape[1], self.gradients
        columns = slice(d * levels.start, d * levels.stop)
        return BaselineError(
            self.begins[levels],
            self.earlier[levels],
            self.later[levels],
            self.variance[levels],
            None if self.with_theta is None else self.with_theta[levels],
            None if gradients is None else gradients[:, columns],
        )

    def times(self, columns: Array) -> Array:
        """Multiply by the covariance matrix."""
        if self.with_theta is None:
            return self._solve(columns)
        if self.gradients is None:
            raise ValueError(
                "This robust standard error needs the subjects' data, which were "
                "removed. Use predict(), or save the fit with remove_data=False."
            )
        flat = self._solve(columns).reshape(self.gradients.shape[1], -1)
        scores = self.gradients.T @ (self.gradients @ flat)
        return self._solve(scores.reshape(columns.shape))

    def between(self, first: Array, second: Array) -> Array:
        """Covariances of pairs of levels of one stratum, or with level 0.

        A sandwich takes a pass for each value of `second`.
        """
        first, second = np.broadcast_arrays(first, second)
        if self.with_theta is None:
            low = np.minimum(first, second)
            high = np.maximum(first, second)
            out = _times(self.earlier[low], self.later[high].mT)
            return np.where((first <= second)[..., None, None], out, out.mT)
        size, d, _ = self.earlier.shape
        out = np.zeros((*first.shape, d, d))
        wanted = np.unique(second[~self.begins[second]])
        for chosen in (wanted[rows] for rows in batches(len(wanted), size * d * d)):
            if not len(chosen):
                break
            units = np.zeros((size, d, len(chosen), d))
            units[chosen, :, np.arange(len(chosen))] = np.eye(d)
            columns = self.times(units.reshape(size, d, -1)).reshape(units.shape)
            cells = np.isin(second, chosen)
            out[cells] = columns[first[cells], :, chosen.searchsorted(second[cells])]
        return out

    def transformed(self, channels: Array, matrix: Array) -> BaselineError:
        """The error once a level is channels @ level, and theta is matrix @ theta."""
        gradients, with_theta = self.gradients, self.with_theta
        if gradients is not None:
            each = sparse.eye_array(len(self.begins))
            back = sparse.kron(each, np.linalg.inv(channels), format="csr")
            gradients = sparse.csr_array(gradients @ back)
        return BaselineError(
            self.begins,
            _times(channels, self.earlier),
            _times(channels, self.later),
            _times(_times(channels, self.variance), channels.T),
            None if with_theta is None else _times(channels, with_theta) @ matrix.T,
            gradients,
        )
