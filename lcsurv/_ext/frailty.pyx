"""A row's likelihood, integrated over a frailty w that multiplies its hazards.

With H the cumulative hazard and X the hazard of a grouped event's step, phi is the log
of the mean over w of:

=============  ===============================
censored       exp(-wH)
exact event    w exp(-wH)
grouped event  exp(-wH) (1 - exp(-wX)) / X
=============  ===============================

A gamma frailty has mean 1 and variance s^2, and the log of a log-normal one has mean 0
and variance s^2. So phi is even in the spread s, and no frailty is an ordinary point.
"""

from libc.math cimport ceil, exp, expm1, fabs, log
from libc.string cimport memset

from .rows cimport BLOCK
from .vector cimport at_least, at_most, vexp, vlog, wide


# The trapezoid rule for a log-normal frailty: its reach and widest step in standard
# deviations, and its widest step in log w. A row's error is then below 1e-6.
cdef double REACH = 7.2, WIDEST = 0.8, WIDEST_IN_LOG = 0.5
cdef int MOST_SPLITS = 12
# A grouped event less likely than this is taken as exact, or the difference cancels.
cdef double RARE = 1e-7


cdef wide gamma_terms(
    double spread, const double* events, const double* cumhaz, int n, double* out
) noexcept nogil:
    """phi = -H g(vH) - d log(1 + vH), with g(y) = log(1 + y) / y and v = s^2."""
    cdef Py_ssize_t i
    cdef double v = spread * spread, h, d, y, x, inverse, g, slope, bend, in_v, in_vv
    cdef double logs[BLOCK]
    for i in range(n):
        logs[i] = 1 + v * cumhaz[i]
    vlog(logs, n)
    for i in range(n):
        h, d = at_most(cumhaz[i], 1e90), events[i]
        y = v * cumhaz[i]
        inverse = 1 / (1 + y)
        x = 1 / at_least(y, 0.01)
        g = logs[i] * x
        slope = (inverse - g) * x
        bend = -(inverse * inverse + 2 * slope) * x
        if y < 0.01:
            g = 1 - y * (1. / 2 - y * (1. / 3 - y * (1. / 4 - y * (
                1. / 5 - y * (1. / 6 - y * (1. / 7 - y / 8))
            ))))
            slope = -1. / 2 + y * (2. / 3 - y * (3. / 4 - y * (
                4. / 5 - y * (5. / 6 - y * (6. / 7 - y * 7. / 8))
            )))
            bend = 2. / 3 - y * (3. / 2 - y * (12. / 5 - y * (10. / 3 - y * 30. / 7)))
        in_v = -h * h * slope - d * h * inverse
        in_vv = -h * h * h * bend + d * (h * inverse) * (h * inverse)
        out[PHI * BLOCK + i] = -cumhaz[i] * g - d * logs[i]
        out[PHI_H * BLOCK + i] = -(1 + v * d) * inverse
        out[PHI_HH * BLOCK + i] = v * (1 + v * d) * inverse * inverse
        out[PHI_S * BLOCK + i] = 2 * spread * in_v
        out[PHI_SS * BLOCK + i] = 2 * in_v + 4 * v * in_vv
        out[PHI_HS * BLOCK + i] = 2 * spread * (h - d) * inverse * inverse


cdef wide lognormal_terms(
    double spread, const double* events, const double* cumhaz, int n, double* out
) noexcept nogil:
    """phi and its derivatives, from posterior moments of w and u = log(w) / s."""
    cdef Py_ssize_t i, k, m
    cdef double splits = ceil(fabs(spread) * WIDEST / WIDEST_IN_LOG)
    cdef double width = WIDEST / at_most(at_least(splits, 1), MOST_SPLITS)
    cdef int half = <int>(REACH / width + 0.5)
    # Measuring w from its least value keeps the largest term from underflowing.
    cdef double least = exp(-fabs(spread) * half * width), total = 0
    cdef double u, w, h, d, in_s, mean_w, mean_uw
    cdef double factors[9]
    cdef double term[BLOCK]
    cdef double sums[9][BLOCK]
    memset(sums, 0, sizeof(sums))
    for k in range(-half, half + 1):
        u = k * width
        w = exp(spread * u)
        total += exp(-u * u / 2)
        for i in range(n):
            term[i] = at_least(
                events[i] * spread * u - u * u / 2 - (w - least) * cumhaz[i], -300
            )
        vexp(term, n)
        for m in range(3):  # 1, w and w^2, each times 1, u and u^2.
            factors[3 * m] = 1 if m == 0 else factors[3 * m - 3] * w
            factors[3 * m + 1] = factors[3 * m] * u
            factors[3 * m + 2] = factors[3 * m] * u * u
        for m in range(9):
            for i in range(n):
                sums[m][i] += factors[m] * term[i]
    for i in range(n):
        term[i] = sums[0][i] / total
        sums[0][i] = 1 / sums[0][i]
    vlog(term, n)
    for m in range(1, 9):
        for i in range(n):
            sums[m][i] *= sums[0][i]
    for i in range(n):
        h, d = at_most(cumhaz[i], 1e90), events[i]
        mean_w, mean_uw = sums[3][i], sums[4][i]
        in_s = d * sums[1][i] - h * mean_uw
        out[PHI * BLOCK + i] = term[i] - least * cumhaz[i]
        out[PHI_H * BLOCK + i] = -mean_w
        out[PHI_HH * BLOCK + i] = sums[6][i] - mean_w * mean_w
        out[PHI_S * BLOCK + i] = in_s
        out[PHI_SS * BLOCK + i] = (
            d * sums[2][i] - (2 * d + 1) * h * sums[5][i] + h * h * sums[8][i]
        ) - in_s * in_s
        out[PHI_HS * BLOCK + i] = h * sums[7][i] - (1 + d) * mean_uw + mean_w * in_s


cdef inline void exact_terms(
    int kind, double spread, const double* events, const double* cumhaz, int n,
    double* out,
) noexcept nogil:
    if kind == GAMMA:
        gamma_terms(spread, events, cumhaz, n, out)
    else:
        lognormal_terms(spread, events, cumhaz, n, out)


cdef inline void difference(
    const double* a, const double* b, double step, double* out
) noexcept nogil:
    """One grouped event, from the censored terms `a` before its step and `b` after."""
    cdef double chance = -expm1(b[PHI * BLOCK] - a[PHI * BLOCK])
    if not chance > RARE:
        return
    cdef double first = 1 / chance, second = 1 - first
    cdef double a_h = a[PHI_H * BLOCK], a_s = a[PHI_S * BLOCK]
    cdef double b_h = b[PHI_H * BLOCK], b_s = b[PHI_S * BLOCK]
    cdef double in_h = first * a_h + second * b_h, in_s = first * a_s + second * b_s
    cdef double b_hh = second * (b[PHI_HH * BLOCK] + b_h * b_h)
    cdef double b_hs = second * (b[PHI_HS * BLOCK] + b_h * b_s)
    cdef double b_ss = second * (b[PHI_SS * BLOCK] + b_s * b_s)
    cdef double in_x = second * b_h
    out[PHI * BLOCK] = a[PHI * BLOCK] + log(chance / step)
    out[PHI_H * BLOCK], out[PHI_S * BLOCK] = in_h, in_s
    out[PHI_HH * BLOCK] = first * (a[PHI_HH * BLOCK] + a_h * a_h) + b_hh - in_h * in_h
    out[PHI_HS * BLOCK] = first * (a[PHI_HS * BLOCK] + a_h * a_s) + b_hs - in_h * in_s
    out[PHI_SS * BLOCK] = first * (a[PHI_SS * BLOCK] + a_s * a_s) + b_ss - in_s * in_s
    out[PHI_X * BLOCK] = step * in_x - 1
    out[PHI_XX * BLOCK] = step * (step * (b_hh - in_x * in_x)) + 1
    out[PHI_HX * BLOCK] = step * (b_hh - in_h * in_x)
    out[PHI_SX * BLOCK] = step * (b_hs - in_s * in_x)


cdef wide frailty_terms(
    int kind, double spread, const int* event, const double* cumhaz,
    const double* step, int n, double* out,
) noexcept nogil:
    """Fill N_PHI rows of BLOCK numbers. `step` is NULL unless events are grouped."""
    cdef Py_ssize_t i
    cdef double events[BLOCK]
    cdef double later[BLOCK]
    cdef double before[PHI_X * BLOCK]
    cdef double after[PHI_X * BLOCK]
    for i in range(n):
        events[i] = event[i] > 0
    exact_terms(kind, spread, events, cumhaz, n, out)
    if step == NULL:
        return
    memset(out + PHI_X * BLOCK, 0, (N_PHI - PHI_X) * BLOCK * sizeof(double))
    for i in range(n):
        events[i], later[i] = 0, cumhaz[i] + step[i]
    exact_terms(kind, spread, events, cumhaz, n, before)
    exact_terms(kind, spread, events, later, n, after)
    for i in range(n):
        if event[i] > 0:
            difference(&before[i], &after[i], step[i], out + i)
