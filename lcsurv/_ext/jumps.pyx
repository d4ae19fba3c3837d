"""Jumps of the baseline that need no derivatives: Breslow's, and a first guess."""

from libc.math cimport exp, log
from libc.string cimport memcpy, memset

from .estep cimport EStep
from .rows cimport BLOCK, Rows, n_blocks
from .vector cimport at_least, at_most, check_shape, dot, vexp, vlog, wide

import numpy as np

cdef enum:
    BINS = 50


cdef void fill_breslow(EStep point, double* jumps) noexcept nogil:
    cdef Py_ssize_t step, j, k, h, i, hazards = point.rows.n_uncured
    cdef const int* first_jump = &point.rows.first_jump[0]
    cdef double mean, at_risk
    for k in range(point.rows.n_causes):
        i, at_risk = point.rows.n - 1, 0
        for step in range(point.rows.n_levels - 2, -1, -1):
            while i >= 0 and point.rows.level[i] > step:
                mean = 0
                for h in range(hazards):
                    mean += (
                        point.posterior_[point.rows.cure + h, i]
                        * point.risk_[k * hazards + h, i]
                    )
                at_risk += point.rows.weight[i] * mean
                i -= 1
            if first_jump[step] == first_jump[step + 1]:
                at_risk = 0
            for j in range(first_jump[step], first_jump[step + 1]):
                if point.rows.cause[j] == k:
                    jumps[j] = point.rows.deaths[j] / at_risk


def breslow_jumps(EStep point):
    """The paper's equation (7): the deaths over the posterior-weighted risk sets.

    For rows that are not coupled, and have positive weights.
    """
    cdef double[::1] jumps = np.empty(point.rows.n_jumps)
    with nogil:
        fill_breslow(point, &jumps[0])
    return jumps.base


cdef wide tabulate(
    EStep point, int cause, double* log_cumhaz, double* log_ratio
) noexcept nogil:
    """Tabulate the uncured's log marginal hazard, and log(baseline / marginal)."""
    cdef Py_ssize_t i, h, first, block, n, rows = point.rows.n
    cdef const double* risk = &point.risk_[cause * point.rows.n_uncured, 0]
    cdef const double* prior = &point.prior_[point.rows.cure, 0]
    cdef double low = risk[0], high = risk[0], width, total = 0, level, share
    cdef double mass[BINS + 1]
    cdef double risks[BINS + 1]
    cdef double value[BLOCK]
    for i in range(rows * point.rows.n_uncured):
        low, high = at_most(risk[i], low), at_least(risk[i], high)
    low, high = log(low), log(high)
    width = at_least(high - low, 1) / BINS
    memset(mass, 0, sizeof(mass))
    for h in range(point.rows.n_uncured):
        for block in range(n_blocks(rows)):
            first = block * BLOCK
            n = min(<int>BLOCK, rows - first)
            memcpy(value, risk + h * rows + first, n * sizeof(double))
            vlog(value, n)
            for i in range(n):
                level = (value[i] - low) / width + 0.5
                share = prior[h * rows + first + i] * point.rows.weight[first + i]
                if 0 <= level < BINS + 1 and share > 0:
                    mass[<int>level] += share
                    total += share
    for i in range(BINS + 1):
        risks[i] = exp(low + width * i)
    for h in range(BINS):
        log_ratio[h] = -high - 6 + (high - low + 9) * h / (BINS - 1)
        level = exp(log_ratio[h])
        for i in range(BINS + 1):
            value[i] = -at_most(level * risks[i], 200)
        vexp(value, BINS + 1)
        share = at_most(dot(value, mass, BINS + 1) / total, 1 - 1e-15)
        log_cumhaz[h] = log(-log(at_least(share, 1e-12)))
        log_ratio[h] -= log_cumhaz[h]


cdef wide rescale(
    double* levels, Py_ssize_t n, const double* log_cumhaz, const double* log_ratio
) noexcept nogil:
    """Multiply marginal hazards by the ratio that the table gives them."""
    cdef Py_ssize_t block, first, i, size, at = 0
    cdef double value[BLOCK]
    cdef double part
    for block in range(n_blocks(n)):
        first = block * BLOCK
        size = min(<int>BLOCK, n - first)
        memcpy(value, levels + first, size * sizeof(double))
        vlog(value, size)
        for i in range(size):
            while at > 0 and value[i] < log_cumhaz[at]:
                at -= 1
            while at < BINS - 2 and value[i] >= log_cumhaz[at + 1]:
                at += 1
            part = at_least(log_cumhaz[at + 1] - log_cumhaz[at], 1e-300)
            part = at_least(at_most((value[i] - log_cumhaz[at]) / part, 1), 0)
            value[i] = log_ratio[at] + part * (log_ratio[at + 1] - log_ratio[at])
        vexp(value, size)
        for i in range(size):
            levels[first + i] *= value[i]


def matched(
    EStep point, const double[::1] theta, const double[::1] observed, int steps=0
):
    """Jumps under which mean survival at theta is about that of the `observed` jumps.

    They then take some of Breslow's `steps`. The E-step is left at another point.
    """
    cdef Rows rows = point.rows
    cdef double[::1] jumps = np.empty(rows.n_jumps), levels = np.empty(rows.n_levels)
    cdef const double* coefficients = &theta[0] if theta.shape[0] else NULL
    cdef double log_cumhaz[BINS]
    cdef double log_ratio[BINS]
    cdef Py_ssize_t step, j
    cdef int k
    cdef double total
    check_shape("theta", (theta.shape[0],), (point.n_params,))
    check_shape("observed", (observed.shape[0],), (rows.n_jumps,))
    with nogil:
        point.evaluate(coefficients, &observed[0], NULL)
        for k in range(rows.n_causes):
            levels[0] = total = 0
            for step in range(rows.n_levels - 1):
                if rows.first_jump[step] == rows.first_jump[step + 1]:
                    total = 0
                for j in range(rows.first_jump[step], rows.first_jump[step + 1]):
                    total += observed[j] if rows.cause[j] == k else 0
                levels[step + 1] = total
            tabulate(point, k, log_cumhaz, log_ratio)
            rescale(&levels[0], rows.n_levels, log_cumhaz, log_ratio)
            for step in range(rows.n_levels - 1):
                for j in range(rows.first_jump[step], rows.first_jump[step + 1]):
                    if rows.cause[j] == k:
                        total = levels[step + 1]
                        jumps[j] = at_least(total - levels[step], 1e-12 * total)
        for _ in range(steps):
            point.evaluate(coefficients, &jumps[0], NULL)
            fill_breslow(point, &jumps[0])
    return jumps.base
