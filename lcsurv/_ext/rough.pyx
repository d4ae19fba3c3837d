"""The information's two large sums, roughly and at half the cost.

Far from a maximum the matrix only chooses a direction. The score stays exact.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from .rows cimport BLOCK
from .sweep cimport Sweep
from .vector cimport (
    OVERREAD,
    add_gram,
    add_rough_products,
    add_scaled,
    blocks,
    combine,
    dot,
    matvec,
    padded,
    pair,
    set_scaled,
    wide,
)

import numpy as np

cdef enum:
    LONGEST_RUN = 16
    # Blocks whose sums gather in single precision.
    SINGLE_BLOCKS = 32
# The most that merging one run may add to the trace of the information, times 12.
cdef double MAX_CHANGE = 0.05


cdef singles(Py_ssize_t rows):
    return blocks(rows, BLOCK // 2).view(np.float32)


@cython.final
cdef class Rough:
    def __init__(self, Sweep sweep, double[:, :, ::1] grams, char[:, ::1] wanted):
        self.wanted = wanted
        self.sweep, self.grams, self.products = sweep, grams, singles(4)
        self.sums = blocks(grams.shape[0], 4 * grams.shape[1]).view(np.float32)
        self.columns = singles(sweep.rows.n_columns)
        self.pairs = singles(padded(pair(sweep.rows.n_predictors, 0), 3))
        jumps = sweep.rows.n_jumps
        # Only its first rows are ever touched, so it takes little memory.
        self.merged = np.zeros((jumps + OVERREAD, sweep.r + 1))
        self.run = np.empty(jumps, dtype=np.intc)
        self.scale, self.own = np.empty((2, jumps))
        self.score = np.empty(sweep.r + 1)


cdef wide add_rough_grams(Rough work, Py_ssize_t first, int n) noexcept nogil:
    """Products of two columns by pairs of predictors, in single precision."""
    cdef Py_ssize_t a, b, i, k, done = 0, columns = work.columns.shape[0]
    cdef const double* source
    cdef const float* left
    cdef const float* right
    cdef float* held = &work.products[0, 0]
    cdef float* out
    cdef double* grams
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
                for k in range(work.wanted.shape[1]):
                    if work.wanted[done // 4, k]:
                        add_rough_products(
                            held, &work.pairs[3 * k, 0], 3, BLOCK, n,
                            &work.sums[done - done % 4, 24 * k], work.pairs.shape[0],
                        )
            done += 1
    if first % (SINGLE_BLOCKS * BLOCK) == 0:  # The sweep ends at row 0.
        out, grams = &work.sums[0, 0], &work.grams[0, 0, 0]
        for i in range(work.sums.shape[0] * work.sums.shape[1] // 2):
            grams[i] += <double>out[2 * i] + out[2 * i + 1]
            out[2 * i] = out[2 * i + 1] = 0


cdef wide merge(Rough work, Py_ssize_t end) noexcept nogil:
    """Take in the factor's rows, of the jumps from the sweep's origin to `end`.

    With one channel, a row is a scale times the carry, which changes slowly where
    many are at risk. There a run of rows counts as one, at its weighted mean.
    """
    cdef Py_ssize_t j, count, first = work.sweep.origin, r = work.sweep.r
    cdef Py_ssize_t step = work.sweep.level, stride = work.sweep.factor.shape[1]
    cdef const int* first_jump = &work.sweep.rows.first_jump[0]
    cdef const double* row = &work.sweep.factor[0, 0]
    cdef double* mean
    cdef double* scale
    cdef double* own
    cdef double squares = 0
    while first < end:
        mean = &work.merged[work.n_merged, 0]
        scale, own = &work.scale[first], &work.own[first]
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
        squares = 1 / sqrt(squares)
        for j in range(count):
            scale[j], own[j] = scale[j] * squares, row[j * stride + r]
            work.run[first + j] = work.n_merged
        combine(mean, own, count, row, stride, r + 1)
        add_scaled(&work.score[0], 1, mean, r + 1)
        combine(mean, scale, count, row, stride, r)
        first, row = first + count, row + count * stride
        work.n_merged += 1


cdef void add_merged(Rough work, double* out) noexcept nogil:
    """Add the Gram matrix of the whole factor. Its last row, the score's, is exact."""
    cdef Py_ssize_t r = work.sweep.r
    add_gram(&work.merged[0, 0], work.n_merged, r + 1, r + 1, out)
    memcpy(out + r * (r + 1), &work.score[0], (r + 1) * sizeof(double))


cdef void merged_product(
    Rough work, const double* step, double* scratch, double* out
) noexcept nogil:
    """out = factor @ step, by way of a `scratch` as long as out."""
    cdef Py_ssize_t j, r = work.sweep.r
    matvec(&work.merged[0, 0], work.n_merged, r, r + 1, step, scratch)
    for j in range(work.sweep.rows.n_jumps):
        out[j] = work.scale[j] * scratch[work.run[j]]
