"""Forward passes through a sweep: how the baseline responds to theta and to chance.

They need only the sweep, so the E-step may have moved on since.
"""

from libc.string cimport memcpy, memset

from .information cimport Information
from .rough cimport merged_product
from .rows cimport Rows, shape_of
from .sweep cimport Sweep
from .vector cimport (
    add_scaled,
    at_least,
    at_most,
    check_shape,
    dot,
    matvec,
    set_scaled,
    vexp,
    wide,
)

import numpy as np


cdef inline void advance(
    Sweep sweep, Py_ssize_t step, double* level, double* jumps, Py_ssize_t n
) noexcept nogil:
    """Carry n moves of a level over a step.

    `level` has a row for each channel, and `jumps` one for each of the step's log
    jumps: on entry their own moves, and on return with the response added.
    """
    cdef Py_ssize_t first = sweep.rows.first_jump[step], d = sweep.rows.n_channels
    cdef Py_ssize_t j, a, count = sweep.rows.first_jump[step + 1] - first
    if not count:
        memset(level, 0, d * n * sizeof(double))
    for j in range(count):
        for a in range(d):
            add_scaled(jumps + j * n, -sweep.gains[first + j, a], level + a * n, n)
        for a in range(j):
            add_scaled(jumps + j * n, -sweep.gains[first + j, d + a], jumps + a * n, n)
    for j in range(count):
        d = sweep.rows.cause[first + j] * sweep.rows.n_shapes
        for a in range(d, d + sweep.rows.n_shapes):
            add_scaled(level + a * n, sweep.rises[step, a], jumps + j * n, n)


cdef inline void scalar_moves(
    Sweep sweep, const double* jumps, double* first, double* second
) noexcept nogil:
    """Advance two moves over all steps of one channel, with levels in registers."""
    cdef Py_ssize_t at, j = 0
    cdef const int* first_jump = &sweep.rows.first_jump[0]
    cdef const double* gains = &sweep.gains[0, 0]
    cdef double one = 0, other = 0, gain, rise, kept, a, b
    for at in range(1, sweep.rows.n_levels):
        if first_jump[at] == j:
            one = other = 0
            continue
        gain, rise, a, b = gains[j], jumps[j], first[j], second[j]
        kept = 1 - gain * rise
        first[j], second[j] = a - gain * one, b - gain * other
        one, other = kept * one + rise * a, kept * other + rise * b
        j += 1


cdef Py_ssize_t follow_work(Information kernel) noexcept nogil:
    return 2 * (kernel.rows.n_channels + kernel.rows.n_causes) + kernel.rows.n_jumps


cdef wide follow(
    Information kernel, const double* step, double share, const double* jumps,
    double* work, double* out,
) noexcept nogil:
    """Fill `out` with the jumps that go with `step` in theta.

    They also take `share` of their own Newton step. Both moves multiply, so jumps
    stay positive; the second is exact for a one-class model.
    """
    cdef Py_ssize_t i, j, k, h, at, first, r = kernel.r, d = kernel.rows.n_channels
    cdef Py_ssize_t m = kernel.rows.n_jumps
    cdef const int* first_jump = &kernel.rows.first_jump[0]
    cdef const double* root = &kernel.sweep.inverse_root[0]
    cdef double* own = work
    cdef double* level = own + m
    cdef double* moves = level + 2 * d
    cdef double gain
    cdef const double* factor = &kernel.sweep.factor[0, 0]
    cdef const double* last = factor + r
    cdef Py_ssize_t stride = kernel.sweep.factor.shape[1]
    if kernel.merged:
        merged_product(kernel.rough, step, own, out)
        last, stride = &kernel.rough.own[0], 1
    else:
        matvec(factor, m, r, stride, step, out)
    for j in range(m):
        out[j] *= -root[j]
        own[j] = root[j] * last[j * stride]
    memset(level, 0, 2 * d * sizeof(double))
    if d == 1:
        scalar_moves(kernel.sweep, jumps, out, own)
    else:
        for at in range(kernel.rows.n_levels - 1):
            first = first_jump[at]
            for j in range(first_jump[at + 1] - first):
                moves[2 * j], moves[2 * j + 1] = out[first + j], own[first + j]
            advance(kernel.sweep, at, level, moves, 2)
            for j in range(first_jump[at + 1] - first):
                out[first + j], own[first + j] = moves[2 * j], moves[2 * j + 1]
                k = kernel.rows.cause[first + j]
                if r:
                    for h in range(1, kernel.rows.n_shapes):
                        i = k * kernel.rows.n_shapes + h
                        level[2 * i] += kernel.sweep.rises[at, i] * dot(
                            step + shape_of(kernel.rows, k, h),
                            &kernel.rows.time_basis[at, 0], kernel.rows.shape_df,
                        )
    for j in range(m):
        out[j] = at_least(at_most(out[j], 30), -30)
    vexp(out, m)
    for j in range(m):
        gain = share * own[j]
        out[j] *= jumps[j] * (1 + gain if gain > -0.5 else -0.25 / at_most(gain, -0.5))


def moved_jumps(Information kernel, const double[::1] step, const double[::1] jumps):
    """The jumps that go with `step` in theta, to first order."""
    cdef double[::1] out = np.empty(kernel.rows.n_jumps)
    cdef double[::1] work = np.empty(follow_work(kernel))
    cdef const double* direction = &step[0] if step.shape[0] else NULL
    check_shape("step", (step.shape[0],), (kernel.r,))
    check_shape("jumps", (jumps.shape[0],), (kernel.rows.n_jumps,))
    with nogil:
        follow(kernel, direction, 0, &jumps[0], &work[0], &out[0])
    return np.asarray(out)


cdef wide fill_slopes(
    Sweep sweep, double* level, double* moves, double* out
) noexcept nogil:
    cdef Py_ssize_t at, first, j, k, h, c, r = sweep.r, d = sweep.rows.n_channels
    cdef Py_ssize_t stride = sweep.factor.shape[1]
    for at in range(sweep.rows.n_levels):
        first = sweep.rows.first_jump[at]
        for c in range(d):
            memcpy(out + (at * d + c) * stride, level + c * r, r * sizeof(double))
        for j in range(first, sweep.rows.first_jump[at + 1]):
            set_scaled(
                moves + (j - first) * r, -sweep.inverse_root[j], &sweep.factor[j, 0], r
            )
        advance(sweep, at, level, moves, r)
        for j in range(first, sweep.rows.first_jump[at + 1]):
            k = sweep.rows.cause[j]
            if r:
                for h in range(1, sweep.rows.n_shapes):
                    c = k * sweep.rows.n_shapes + h
                    add_scaled(
                        level + c * r + shape_of(sweep.rows, k, h), sweep.rises[at, c],
                        &sweep.rows.time_basis[at, 0], sweep.rows.shape_df,
                    )


def level_slopes(Information kernel):
    """Derivatives of the levels in theta, by level, channel and parameter.

    They take the place of the sweep's factor, so the kernel must not be used again.
    """
    cdef Sweep sweep = kernel.sweep
    cdef int d = sweep.rows.n_channels
    cdef double[:, ::1] work = np.zeros((2, d * sweep.r + 1)), out = sweep.storage
    with nogil:
        fill_slopes(sweep, &work[0, 0], &work[1, 0], &out[0, 0])
    kernel.exact_at = -1
    return sweep.storage.reshape(sweep.rows.n_levels, d, -1)[:, :, : sweep.r]


def level_chain(Information kernel):
    """The levels' error at fixed theta is a Markov chain: its variance at each level,
    and the product of its transitions since the stratum began."""
    cdef Sweep sweep = kernel.sweep
    cdef Rows rows = sweep.rows
    cdef Py_ssize_t at, first, count, a, b, j, d = rows.n_channels
    cdef double[:, :, :, ::1] out = np.zeros((2, rows.n_levels, d, d))
    cdef double[:, ::1] moves = np.empty((d, d)), fresh = np.empty((d, d))
    cdef double* variance
    cdef double* product
    cdef size_t size = d * d * sizeof(double)
    with nogil:
        for at in range(-1, rows.n_levels - 1):
            variance, product = &out[0, at + 1, 0, 0], &out[1, at + 1, 0, 0]
            first = rows.first_jump[max(at, 0)]
            count = rows.first_jump[at + 1] - first
            if not count:
                for a in range(d):
                    product[a * d + a] = 1
                continue
            memcpy(product, &out[1, at, 0, 0], size)
            memset(&moves[0, 0], 0, size)
            advance(sweep, at, product, &moves[0, 0], d)
            memcpy(&fresh[0, 0], &out[0, at, 0, 0], size)
            memset(&moves[0, 0], 0, size)
            advance(sweep, at, &fresh[0, 0], &moves[0, 0], d)
            for a in range(d):
                for b in range(d):
                    variance[a * d + b] = fresh[b, a]
            memset(&moves[0, 0], 0, size)
            advance(sweep, at, variance, &moves[0, 0], d)
            memset(&fresh[0, 0], 0, size)
            memset(&moves[0, 0], 0, size)
            for j in range(count):
                moves[j, j] = sweep.inverse_root[first + j]
            advance(sweep, at, &fresh[0, 0], &moves[0, 0], d)
            for a in range(d):
                for b in range(d):
                    for j in range(count):
                        variance[a * d + b] += fresh[a, j] * fresh[b, j]
    return np.asarray(out)
