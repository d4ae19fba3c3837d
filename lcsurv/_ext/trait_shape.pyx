"""The weights of a trait that may be skewed, flat or long-tailed.

The trait is sinh(p (asinh(z) + a)) for a standard normal z (Jones and Pewsey, 2009),
moved and scaled to its mean and variance 1. Its two predictors are angles, with
a = 1.5 sin(skew) and p = 1 + 0.7 sin(tails). So a fit at the end of their range is an
ordinary maximum, and zeros give the normal.
"""

from libc.math cimport asinh, exp, fabs, log, sin, sqrt
from libc.string cimport memcpy

from .vector cimport (
    add_scaled,
    at_least,
    at_most,
    check_shape,
    pair,
    sum_of,
    vexp,
    vlog,
    wide,
)

import numpy as np

cdef enum:
    # The normal's nodes, for the moments.
    NORMAL_NODES = 81

cdef double MAX_SKEW = 1.5, MAX_TAILS = 0.7
# The step of the central differences.
cdef double STEP = 5e-4
cdef double[NORMAL_NODES] ASINH, WEIGHT
for _node in range(NORMAL_NODES):
    _z = (_node - NORMAL_NODES // 2) / 5.0
    ASINH[_node], WEIGHT[_node] = asinh(_z), exp(-_z * _z / 2) / sqrt(2 * np.pi) / 5


cdef wide moments(double skew, double power, double* mean, double* sd) noexcept nogil:
    cdef Py_ssize_t k
    cdef double x[NORMAL_NODES]
    cdef double squares[NORMAL_NODES]
    for k in range(NORMAL_NODES):
        x[k] = power * (ASINH[k] + skew)
    vexp(x, NORMAL_NODES)
    for k in range(NORMAL_NODES):
        x[k] = (x[k] - 1 / x[k]) / 2
        squares[k] = WEIGHT[k] * x[k] * x[k]
        x[k] *= WEIGHT[k]
    mean[0] = sum_of(x, NORMAL_NODES)
    sd[0] = sqrt(sum_of(squares, NORMAL_NODES) - mean[0] * mean[0])


cdef wide log_weights(
    const double* axis, int n, const double* at, double* out, double* work
) noexcept nogil:
    """The log density on the axis, normalised there so that no peak gains by a node."""
    cdef Py_ssize_t k
    cdef double skew = MAX_SKEW * sin(at[1]), power = 1 + MAX_TAILS * sin(at[2])
    cdef double mean, sd, y, z, top = -1e300
    moments(skew, power, &mean, &sd)
    for k in range(n):
        y = mean + sd * (axis[k] - at[0])
        work[k] = fabs(y) + sqrt(1 + y * y)
    vlog(work, n)
    for k in range(n):
        y = mean + sd * (axis[k] - at[0])
        work[k] = at_least(at_most((work[k] if y > 0 else -work[k]) / power, 50), -50)
        work[k] -= skew
    vexp(work, n)
    for k in range(n):
        y, z = mean + sd * (axis[k] - at[0]), (work[k] - 1 / work[k]) / 2
        out[k], work[k] = -z * z / 2, (1 + z * z) / (1 + y * y)
    vlog(work, n)
    for k in range(n):
        out[k] += work[k] / 2
        top = at_least(out[k], top)
    for k in range(n):
        out[k] -= top
        work[k] = at_least(out[k], -200)
    vexp(work, n)
    top = log(sum_of(work, n))
    for k in range(n):
        out[k] -= top


cdef void add_moved(
    const double[::1] axis, const double* at, int a, int b, double step,
    double[:, ::1] table,
) noexcept nogil:
    """Add the log weights, with predictors a and b moved, to their differences."""
    cdef int n = axis.shape[0]
    cdef double* moved = &table[FREE_ROWS, 0]
    cdef double there[N_FREE]
    memcpy(there, at, sizeof(there))
    there[a] = at[a] + step
    there[b] = at[b] + step
    log_weights(&axis[0], n, there, moved, &table[FREE_ROWS + 1, 0])
    add_scaled(moved, -1, &table[0, 0], n)
    add_scaled(&table[1 + N_FREE + pair(a, b), 0], 1 / (step * step), moved, n)
    if a == b:
        add_scaled(&table[1 + a, 0], 0.5 / step, moved, n)


cdef void fill_free_shape(
    const double[::1] axis, const double* at, bint derivatives, double[:, ::1] table
) noexcept nogil:
    """Fill the table's first row, or all FREE_ROWS. It needs two more to work in."""
    cdef int a, b, k, n = axis.shape[0]
    cdef double* bends = &table[1 + N_FREE, 0]
    log_weights(&axis[0], n, at, &table[0, 0], &table[FREE_ROWS, 0])
    if not derivatives:
        return
    table[1:, :] = 0
    for a in range(N_FREE):
        for b in range(a + 1):
            add_moved(axis, at, a, b, STEP, table)
            add_moved(axis, at, a, b, -STEP, table)
    for a in range(N_FREE):
        for b in range(a):
            for k in range(n):
                bends[pair(a, b) * n + k] -= (
                    bends[pair(a, a) * n + k] + bends[pair(b, b) * n + k]
                )
                bends[pair(a, b) * n + k] /= 2


def free_weights(const double[::1] axis, const double[:, ::1] at, bint derivatives):
    """For rows of (mean, skew, tails): the log weights, and their three slopes."""
    cdef Py_ssize_t i, count = 1 + N_FREE * derivatives
    cdef double[:, :, ::1] out = np.empty((at.shape[0], count, axis.shape[0]))
    cdef double[:, ::1] table = np.zeros((FREE_ROWS + 2, axis.shape[0]))
    check_shape("at", (at.shape[1],), (N_FREE,))
    if axis.shape[0]:
        for i in range(at.shape[0]):
            fill_free_shape(axis, &at[i, 0], derivatives, table)
            out[i] = table[:count]
    return np.asarray(out)
