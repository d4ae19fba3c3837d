"""Eliminate the baseline from the information, in one backward sweep.

The sweep carries the quadratic model of everything later than a level. It splits
that level into the one before plus a step, and maximises over the step's log jumps.
Pivoting on jumps avoids the cancellation between the huge neighbouring entries that
the information has in the levels.

The model's variables are the level's d channels, their d log rises, and the step's
log jumps. `curve` is its information among them, `cross` its information with theta,
and `gradient` its slope. `raw` is the slope in the level with nothing eliminated.
Only the first `live` channels count: the others have no jump this early.
"""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy

from .derivatives cimport Derivatives
from .missing cimport Missing
from .rows cimport BLOCK, Rows, shape_of
from .vector cimport (
    OVERREAD,
    Move,
    add_scaled,
    add_scaled4,
    at_least,
    blocks,
    move_chunks,
    pair,
    prefetch,
    set_scaled4,
    unrolled,
    wide,
)

import numpy as np

cdef enum:
    # Columns of `chunks`: up to LANES parameters of a predictor, on adjacent columns.
    PREDICTOR = 0
    COLUMN = 1
    POSITION = 2
    # Moves that gather, few enough that their rows of the factor stay in cache.
    MOVES = 32
    # The design by row is kept whole up to this many numbers, or else block by block.
    CACHED = 100_000


@cython.final
cdef class Sweep:
    """The solved equation of each jump.

    For a step s in theta, log jump j moves by ``inverse_root[j] * (factor[j, r]
    - factor[j, :r] @ s) - gains[j] @ (move of the level, and of the step's earlier
    log jumps)``. A rough sweep leaves the factor to `Rough`, which merges its rows.
    """

    def __init__(self, Derivatives terms, Missing missing, int r):
        cdef Rows rows = terms.rows
        cdef int p, level, live = 0, d = rows.n_channels, size = 2 * d + rows.n_causes
        self.terms, self.missing, self.rows, self.r = terms, missing, rows, r
        chunks, lanes, following = [], [], None
        for p in range(r):
            place = (-1, p)
            if p < rows.n_linear:
                place = (rows.predictor[p], rows.column[p])
            elif p >= rows.n_survival:  # Its terms follow the design in `by_row`.
                place = (-2, rows.n_columns + p - rows.n_survival)
            if p and place == following and (lanes[p - 1] + 1) % LANES:
                lanes.append(lanes[p - 1] + 1)
            else:
                lanes.append(LANES * len(chunks))
                chunks.append((*place, p))
                self.n_linear_chunks += p < rows.n_linear
            following = (place[0], place[1] + 1)
        self.chunks = np.array(chunks, dtype=np.intc).reshape(len(chunks), 3)
        self.lane = np.array(lanes, dtype=np.intc)
        self.width = LANES * len(chunks)
        ones = terms.pairs.shape[0] - 1
        self.sources = np.array(
            [
                [BLOCK * (pair(c[0], v) if c[0] >= 0 else ones) for c in chunks] + [0]
                for v in range(terms.first_level, terms.n_variables)
            ],
            dtype=np.intp,
        )
        # The factor stands at the end, so that the levels' slopes can overwrite it.
        self.storage = np.zeros((rows.n_levels * d + OVERREAD, r + LANES - 1))
        self.storage = self.storage[: rows.n_levels * d]
        self.factor = self.storage[rows.n_levels * d - rows.n_jumps :]
        self.inverse_root = np.empty(rows.n_jumps)
        self.rises = np.empty((rows.n_levels, d))
        self.gains = np.zeros((rows.n_jumps, d + rows.n_causes - 1))
        columns = rows.n_columns + max(r - rows.n_survival, 0)
        self.whole = missing is None and r > 0 and rows.n * columns <= CACHED
        by_row = np.zeros((1 + (rows.n if self.whole else BLOCK), columns + LANES - 1))
        if self.whole:
            by_row[: rows.n, :columns] = np.transpose(rows.design)
        self.by_row = by_row
        self.cross = blocks(size, self.width + LANES)
        self.curve, self.later = np.zeros((2, size, size))
        self.gradient, self.raw, self.event_score = np.zeros((3, size))
        n_shape = rows.n_survival - rows.n_linear if r else 0
        self.shape_rows = np.zeros((n_shape, self.width + 1))
        self.shape_score = np.zeros(n_shape)
        self.live = np.empty(rows.n_levels, dtype=np.intc)
        for level in range(rows.n_levels):
            for p in range(rows.first_jump[level], rows.first_jump[level + 1]):
                live = max(live, (rows.cause[p] + 1) * rows.n_shapes)
            self.live[level] = live


cdef void forget(Sweep sweep) noexcept nogil:
    """Clear what is carried, since nothing follows a stratum's last level."""
    sweep.cross[:, :] = 0
    sweep.curve[:, :] = 0
    sweep.gradient[:] = 0
    sweep.raw[:] = 0


cdef void restart(Sweep sweep, double floor) noexcept nogil:
    sweep.level, sweep.repaired, sweep.floor = sweep.rows.n_levels - 1, 0, floor
    sweep.origin = 0
    # A copy, since trial steps move the E-step on before the forward pass is done.
    memcpy(
        &sweep.rises[0, 0], &sweep.terms.point.rises_[0, 0],
        sizeof(double) * sweep.rows.n_levels * sweep.rows.n_channels,
    )
    sweep.shape_rows[:, :] = 0
    sweep.shape_score[:] = 0
    forget(sweep)


cdef inline unrolled scatter(
    double* out, int n_chunks, const int* chunks, const Py_ssize_t* sources,
    const double* pairs, const double* x,
) noexcept nogil:
    """The chain rule, from one row's predictors to theta."""
    cdef Py_ssize_t c
    for c in range(n_chunks):
        add_scaled4(out + LANES * c, pairs[sources[c]], x + chunks[3 * c + COLUMN])


cdef inline unrolled store(
    double* out, double factor, const double* lanes, int n_chunks, const int* chunks
) noexcept nogil:
    """Scale the lanes into theta's order. A chunk overwrites the last one's excess."""
    cdef Py_ssize_t c
    for c in range(n_chunks):
        set_scaled4(out + chunks[3 * c + POSITION], factor, lanes + LANES * c)


cdef wide move_cross(Sweep sweep, const Move* moves, Py_ssize_t count) noexcept nogil:
    """Fill the factor's rows, with three chunks of `cross` in registers at a time."""
    cdef Py_ssize_t group, k, c, r = sweep.r, n_chunks = sweep.chunks.shape[0]
    cdef Py_ssize_t place[3]
    cdef Py_ssize_t column[3]
    cdef double* carry[3]
    cdef const double* weights[3]
    for group in range(0, n_chunks, 3):
        for k in range(3):
            c = min(group + k, n_chunks - 1)
            place[k], column[k] = sweep.chunks[c, POSITION], sweep.chunks[c, COLUMN]
            carry[k] = &sweep.cross[0, LANES * c]
            weights[k] = &sweep.terms.pairs[0, 0] + sweep.sources[0, c]
        move_chunks(moves, count, carry, place, column, weights)
    for k in range(count):
        moves[k].target[r] = moves[k].own


cdef wide scalar_steps(Sweep sweep, Py_ssize_t first, int n) noexcept nogil:
    """The sweep for one channel and no coupled rows, with the carry in registers.

    With no rows, it goes on to the first level.
    """
    cdef Py_ssize_t j, until, count = 0, i = n - 1 if n else 0, level = sweep.level
    cdef Py_ssize_t stride = sweep.factor.shape[1], columns = sweep.by_row.shape[1]
    cdef Py_ssize_t origin = sweep.origin
    cdef int variable = sweep.terms.first_level
    cdef const int* first_jump = &sweep.rows.first_jump[0]
    cdef const int* levels = &sweep.rows.level[first]
    cdef const double* level_level = &sweep.terms.pairs[pair(variable, variable), 0]
    cdef const double* score = &sweep.terms.score[variable, 0]
    cdef const double* by_row = sweep.block
    cdef const double* zeros = &sweep.by_row[sweep.by_row.shape[0] - 1, 0]
    cdef double* factor = &sweep.factor[0, 0]
    cdef double* spare = factor + sweep.rows.n_jumps * stride
    cdef double curve = sweep.curve[0, 0], raw = sweep.raw[0]
    cdef double gradient = sweep.gradient[0]
    cdef double h, deaths, pivot, inverse, gain, root
    cdef Move moves[MOVES]
    cdef Move move
    while i >= 0:
        until = levels[i] if n else 0
        # By default a move stores nothing, and adds by_row's last row, of zeros.
        move = Move(0, 1, 0, spare, zeros, 0)
        if level > until:
            level -= 1
            j = first_jump[level]
            if j == first_jump[level + 1]:
                curve = raw = gradient = move.kept = 0
            else:
                h, deaths = sweep.rises[level, 0], sweep.rows.deaths[j]
                pivot = (h * h) * curve - h * raw
                if not pivot > sweep.floor * deaths:
                    # Forget the later levels' negative curvature, or it would compound.
                    curve = at_least(curve, 0)
                    pivot = at_least(h * (h * curve - raw), deaths)
                    sweep.repaired += 1
                inverse = 1 / pivot
                gain, root = h * curve * inverse, sqrt(inverse)
                sweep.gains[j, 0], sweep.inverse_root[j] = gain, root
                move.kept = (pivot - (h * h) * curve) * inverse
                move.target, move.scale = factor + (j - origin) * stride, root * h
                move.own = root * (h * gradient + deaths)
                prefetch(move.target, 0 if origin else stride)
                gradient = move.kept * gradient - gain * deaths
                curve *= move.kept
        if level <= until:
            if n:
                move.row, move.x = i, by_row + i * columns
                curve += level_level[i]
                gradient += score[i]
                raw += score[i]
            i -= 1
        moves[count] = move
        count += 1
        if count == MOVES or i < 0:
            move_cross(sweep, moves, count)
            count = 0
    sweep.level, sweep.curve[0, 0] = level, curve
    sweep.raw[0], sweep.gradient[0] = raw, gradient


cdef inline unrolled add_lanes(
    Sweep sweep, double* out, double factor, Py_ssize_t row
) noexcept nogil:
    cdef Py_ssize_t c
    cdef const double* lanes = &sweep.cross[row, 0]
    for c in range(sweep.width // LANES):
        add_scaled4(out + LANES * c, factor, lanes + LANES * c)


cdef inline unrolled copy_lanes(
    Sweep sweep, Py_ssize_t to, double factor, Py_ssize_t row
) noexcept nogil:
    cdef Py_ssize_t c
    cdef double* out = &sweep.cross[to, 0]
    cdef double* lanes = &sweep.cross[row, 0]
    for c in range(sweep.width // LANES):
        set_scaled4(out + LANES * c, factor, lanes + LANES * c)


cdef inline int live_channels(Sweep sweep, int d) noexcept nogil:
    """All count if they are few, for loops of constant length, or share any shapes."""
    return d if d <= 2 or sweep.shape_score.shape[0] else sweep.live[sweep.level]


cdef inline unrolled open_step(Sweep sweep, int d) noexcept nogil:
    """Go down a level. The carry's own part of the step is scaled by its rises."""
    cdef Py_ssize_t a, b
    sweep.level -= 1
    cdef int live = live_channels(sweep, d)
    cdef const double* rise = &sweep.rises[sweep.level, 0]
    if sweep.rows.first_jump[sweep.level] == sweep.rows.first_jump[sweep.level + 1]:
        forget(sweep)
    for a in range(live):
        copy_lanes(sweep, d + a, rise[a], a)
        sweep.gradient[d + a] = rise[a] * sweep.gradient[a]
        sweep.raw[d + a] = rise[a] * sweep.raw[a]
        sweep.event_score[a] = 0
        for b in range(live):
            sweep.later[a, b] = sweep.curve[a, b]
            sweep.curve[d + a, b] = sweep.curve[d + a, d + b] = 0


cdef inline unrolled add_row(
    Sweep sweep, int d, Py_ssize_t i, bint with_step
) noexcept nogil:
    cdef Py_ssize_t a, b, base = sweep.terms.first_level
    cdef const double* pairs = &sweep.terms.pairs[0, 0] + i
    cdef double value
    # The level's d unknowns come first, and then those of the step.
    cdef Py_ssize_t n_unknowns = 2 * d if with_step else d
    cdef Py_ssize_t n_columns, live = live_channels(sweep, d)
    for a in range(n_unknowns):
        if live <= a < d or a >= d + live:
            continue
        if sweep.n_linear_chunks:
            scatter(
                &sweep.cross[a, 0], sweep.n_linear_chunks, &sweep.chunks[0, 0],
                &sweep.sources[a, 0], pairs, sweep.block + i * sweep.by_row.shape[1],
            )
        if sweep.missing is not None:
            add_scaled(
                &sweep.cross[a, sweep.lane[sweep.rows.n_survival]], 1,
                &sweep.missing.cross[a, i, 0], sweep.missing.cross.shape[2],
            )
        value = sweep.terms.score[base + a, i]
        sweep.gradient[a] += value
        if a < d:
            sweep.raw[a] += value
            n_columns = live
        else:
            sweep.event_score[a - d] += value
            n_columns = d + live
        for b in range(n_columns):
            sweep.curve[a, b] += pairs[BLOCK * pair(base + a, base + b)]


cdef inline double complete_pivot(Sweep sweep, Py_ssize_t j) noexcept nogil:
    """About what jump j's pivot would be if the classes were observed."""
    cdef Py_ssize_t a, first = sweep.rows.cause[j] * sweep.rows.n_shapes
    cdef double events = 0, survivors = 0
    if not sweep.rows.grouped:
        return sweep.rows.deaths[j]
    for a in range(first, first + sweep.rows.n_shapes):
        events += sweep.event_score[a]
        survivors -= sweep.raw[sweep.rows.n_channels + a]
    return at_least(at_least(events, survivors), 1e-300)


cdef inline unrolled repair(
    Sweep sweep, int d, int shapes, Py_ssize_t j, const double* rise, bint* repaired
) noexcept nogil:
    """If later levels' negative curvature would spoil jump j's pivot, forget it."""
    cdef Py_ssize_t a, b, first = sweep.rows.cause[j] * shapes
    cdef double pivot = 0
    for a in range(first, first + shapes):
        pivot -= sweep.raw[d + a]
        for b in range(first, first + shapes):
            pivot += sweep.curve[d + a, d + b] + rise[a] * sweep.later[a, b] * rise[b]
    if pivot > sweep.floor * complete_pivot(sweep, j):
        return
    for a in range(d):
        for b in range(d):
            if d > 1 or sweep.later[a, b] < 0:
                sweep.curve[a, b] -= sweep.later[a, b]
                sweep.later[a, b] = 0
    repaired[0] = True


cdef inline unrolled substitute_shapes(Sweep sweep, int d, int shapes) noexcept nogil:
    """A class's log rise is its cause's log jump plus a linear function of theta."""
    cdef Py_ssize_t half, k, h, t, a, own, p
    cdef const double* basis = &sweep.rows.time_basis[sweep.level, 0]
    # shape_rows is later added to its transpose, so it takes half of the square.
    for half in range(2):
        for k in range(d // shapes):
            for h in range(1, shapes):
                own = d + k * shapes + h
                for t in range(sweep.rows.shape_df):
                    p = shape_of(sweep.rows, k, h) + t
                    for a in range(d):
                        sweep.cross[d + a, sweep.lane[p]] += (
                            0.5 * sweep.curve[own, d + a] * basis[t]
                        )
                        sweep.cross[a, sweep.lane[p]] += (
                            half * sweep.curve[own, a] * basis[t]
                        )
        if not half:
            for k in range(d // shapes):
                for h in range(1, shapes):
                    own = d + k * shapes + h
                    for t in range(sweep.rows.shape_df):
                        p = shape_of(sweep.rows, k, h) + t - sweep.rows.n_linear
                        add_lanes(sweep, &sweep.shape_rows[p, 0], basis[t], own)
                        sweep.shape_score[p] += basis[t] * sweep.gradient[own]


cdef inline unrolled close_step(Sweep sweep, int d, int shapes) noexcept nogil:
    """Eliminate the log jumps of the open step, last to first."""
    cdef Py_ssize_t first = sweep.rows.first_jump[sweep.level]
    cdef Py_ssize_t count = sweep.rows.first_jump[sweep.level + 1] - first
    cdef Py_ssize_t a, b, c, j, own, row, other
    cdef Py_ssize_t size = 2 * d + d // shapes, live = live_channels(sweep, d)
    cdef const double* rise = &sweep.rises[sweep.level, 0]
    cdef double* curve = &sweep.curve[0, 0]
    cdef double* gains
    cdef double pivot, least, root
    cdef bint repaired = False
    if not count:
        return
    for j in range(first, first + count):
        repair(sweep, d, shapes, j, rise, &repaired)
    for a in range(live):
        # This term makes it Newton's method in the logs.
        curve[(d + a) * size + d + a] -= sweep.raw[d + a]
        for b in range(live):
            curve[(d + a) * size + b] += rise[a] * sweep.later[a, b]
            curve[(d + a) * size + d + b] += rise[a] * sweep.later[a, b] * rise[b]
    if sweep.shape_score.shape[0]:
        substitute_shapes(sweep, d, shapes)

    # A log jump moves the log rises of all channels of its cause.
    for j in range(count):
        own, row = d + sweep.rows.cause[first + j] * shapes, 2 * d + j
        copy_lanes(sweep, row, 1, own)
        sweep.gradient[row] = 0 if sweep.rows.coupled else sweep.rows.deaths[first + j]
        for b in range(size):
            curve[row * size + b] = 0
        for a in range(own, own + shapes):
            if a > own:
                add_lanes(sweep, &sweep.cross[row, 0], 1, a)
            sweep.gradient[row] += sweep.gradient[a]
            for b in range(live):
                curve[row * size + b] += curve[a * size + b]
            for c in range(j + 1):
                other = d + sweep.rows.cause[first + c] * shapes
                for b in range(other, other + shapes):
                    curve[row * size + 2 * d + c] += curve[a * size + b]

    for j in range(count - 1, -1, -1):
        row, gains = 2 * d + j, &sweep.gains[first + j, 0]
        pivot, least = curve[row * size + row], complete_pivot(sweep, first + j)
        if repaired or not pivot > sweep.floor * least:
            pivot, repaired = at_least(pivot, least), True
        pivot = 1 / pivot
        sweep.inverse_root[first + j] = root = sqrt(pivot)
        if sweep.r:
            store(
                &sweep.factor[first + j, 0], root, &sweep.cross[row, 0],
                sweep.chunks.shape[0], &sweep.chunks[0, 0],
            )
        sweep.factor[first + j, sweep.r] = root * sweep.gradient[row]
        for a in range(d + j):
            if live <= a < d:
                continue
            own = a if a < d else d + a
            gains[a] = curve[row * size + own] * pivot
            add_lanes(sweep, &sweep.cross[own, 0], -gains[a], row)
            sweep.gradient[own] -= gains[a] * sweep.gradient[row]
            for b in range(live if a < d else a + 1):
                other = b if b < d else d + b
                curve[own * size + other] -= gains[a] * curve[row * size + other]
    sweep.repaired += repaired


cdef inline unrolled steps_of_size(
    Sweep sweep, int d, int shapes, Py_ssize_t first, int n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(max(n - 1, 0), -1, -1):
        while sweep.level > (sweep.rows.level[first + i] if n else -1):
            close_step(sweep, d, shapes)
            if not sweep.level:
                return
            open_step(sweep, d)
        add_row(sweep, d, i, sweep.rows.coupled and sweep.rows.event[first + i] > 0)


cdef wide steps(Sweep sweep, Py_ssize_t first, int n) noexcept nogil:
    """Take in n rows; with none, go on to the end. Small sizes get their own code."""
    cdef int d = sweep.rows.n_channels, shapes = sweep.rows.n_shapes
    if d == 1 and not sweep.rows.coupled:
        scalar_steps(sweep, first, n)
    elif d == 2 and shapes == 2:
        steps_of_size(sweep, 2, 2, first, n)
    elif d == 2:
        steps_of_size(sweep, 2, 1, first, n)
    else:
        steps_of_size(sweep, d, shapes, first, n)


cdef wide add_block(Sweep sweep, Py_ssize_t first, int n) noexcept nogil:
    """Take in the n rows that `terms` has just differentiated; with none, finish."""
    cdef Py_ssize_t i, c, stride = sweep.by_row.shape[1]
    cdef double* by_row = &sweep.by_row[first if sweep.whole else 0, 0]
    cdef const double* column
    sweep.block = by_row
    if sweep.r and not sweep.whole:
        for c in range(sweep.rows.n_columns):
            column = &sweep.rows.design[c, first]
            for i in range(n):
                by_row[i * stride + c] = column[i]
    if sweep.missing is not None:
        for i in range(n):
            memcpy(
                by_row + i * stride + sweep.rows.n_columns,
                &sweep.missing.cross[0, i, 0],
                sweep.missing.cross.shape[2] * sizeof(double),
            )
    steps(sweep, first, n)
