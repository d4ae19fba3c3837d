"""The information's two large sums, roughly and at half the cost.

Far from a maximum the matrix only chooses a direction. The score stays exact.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from .rows cimport BLOCK
from .sweep cimport Sweep
from .vector cimport (
    add_gram,
    add_rough_products,
    add_scaled,
    blocks,
    dot,
    padded,
    pair,
    set_scaled,
    wide,
)

import numpy as np

cdef enum:
    LONGEST_RUN = 16
    HELD = 64
# The most that merging one run may add to the trace of the information, times 12.
cdef double MAX_CHANGE = 0.05


cdef singles(Py_ssize_t rows):
    return blocks(rows, BLOCK // 2).view(np.float32)


@cython.final
cdef class Rough:
    def __init__(self, Sweep sweep):
        self.sweep, self.products = sweep, singles(4)
        self.columns = singles(sweep.rows.n_columns)
        self.pairs = singles(padded(pair(sweep.rows.n_predictors, 0), 3))
        self.merged = np.zeros((HELD, sweep.r + 1))
        self.scale, self.score = np.empty(LONGEST_RUN), np.empty(sweep.r + 1)


cdef wide add_rough_grams(
    Rough work, Py_ssize_t first, int n, double[:, ::1] grams
) noexcept nogil:
    """Products of two columns by pairs of predictors, in single precision."""
    cdef Py_ssize_t a, b, i, done = 0, columns = work.columns.shape[0]
    cdef const double* source
    cdef const float* left
    cdef const float* right
    cdef float* held = &work.products[0, 0]
    cdef float* out
    for a in range(columns):
        source, out = &work.sweep.rows.design[a, first], &work.columns[a, 0]
        for i in range(n):
            out[i] = <float>source[i]
    for a in range(work.pairs.shape[0]):
        source, out = &work.sweep.terms.pairs[a, 0], &work.pairs[a, 0]
        for i in range(n):  # Subnormal numbers are very slow.
            out[i] = <float>(source[i] if fabs(source[i]) > 1e-20 else 0)
    for a in range(columns):
        left = &work.columns[a, 0]
        for b in range(a + 1):
            right, out = &work.columns[b, 0], held + done % 4 * BLOCK
            for i in range(n):
                out[i] = left[i] * right[i]
            if done % 4 == 3 or b == columns - 1:
                add_rough_products(
                    held, 4, &work.pairs[0, 0], grams.shape[1], BLOCK, n,
                    &grams[done - done % 4, 0], grams.shape[1],
                )
            done += 1


cdef wide add_merged(
    Rough work, Py_ssize_t first, Py_ssize_t end, double* out
) noexcept nogil:
    """Add the Gram matrix of the factor's rows from `first` to `end`.

    With one channel, a row is a scale times the carry, which changes slowly where
    many are at risk. There a run of rows counts as one, at its weighted mean.
    """
    cdef Py_ssize_t j, count, step = first, held = 0, r = work.sweep.r
    cdef Py_ssize_t stride = work.sweep.factor.shape[1]
    cdef const int* first_jump = &work.sweep.rows.first_jump[0]
    cdef double* scale = &work.scale[0]
    cdef double* score = &work.score[0]
    cdef const double* row
    cdef double* mean
    cdef double squares = 0
    memcpy(score, out + r * (r + 1), (r + 1) * sizeof(double))
    while first < end:
        row, mean = &work.sweep.factor[first, 0], &work.merged[held, 0]
        while first_jump[step + 1] <= first:
            step += 1
        count = 0  # A run ends with its stratum.
        while (
            count < min(<Py_ssize_t>LONGEST_RUN, end - first)
            and first_jump[step + count + 1] > first + count
        ):
            scale[count] = work.sweep.inverse_root[first + count]
            scale[count] *= work.sweep.rises[step + count, 0]
            count += 1
        while count > 1:
            squares = dot(scale, scale, count)
            set_scaled(mean, 1 / scale[0], row, r)
            add_scaled(mean, -1 / scale[count - 1], row + (count - 1) * stride, r)
            if squares * dot(mean, mean, r) < MAX_CHANGE:
                break
            count //= 2
        if count == 1:
            scale[0] = squares = 1
        memset(mean, 0, r * sizeof(double))
        squares = 1 / sqrt(squares)
        for j in range(count):
            add_scaled(mean, scale[j] * squares, row + j * stride, r)
            add_scaled(score, row[j * stride + r], row + j * stride, r + 1)
        first, held = first + count, held + 1
        if held == HELD or first == end:
            add_gram(&work.merged[0, 0], held, r + 1, r + 1, out)
            held = 0
    memcpy(out + r * (r + 1), score, (r + 1) * sizeof(double))
