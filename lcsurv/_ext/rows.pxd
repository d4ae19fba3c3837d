cdef enum:
    # Rows handled at a time, so that every temporary stays in cache.
    BLOCK = 128
    # Event codes beside 0 (censored) and the causes 1, 2, ...
    CURED = -1
    UNCURED = -2


cdef class Rows:
    cdef const double[:, ::1] design, time_basis, loadings
    cdef const double[::1] weight, offset, deaths
    cdef const int[::1] event, level, first_jump, cause, predictor, column
    cdef bint grouped, coupled
    cdef int cure, n, n_columns, n_jumps, n_levels, n_classes, n_causes, shape_df
    # Causes that have shapes of their own: all periods share them.
    cdef int n_shaped
    # Classes that have a hazard, their hazards, and the channels of one cause.
    cdef int n_uncured, n_hazards, n_shapes
    cdef int n_channels, n_logits, n_predictors, frailty
    # The nodes at which traits are integrated out: 1 without traits.
    cdef int n_nodes
    # Theta's linear parameters, and where its shapes end.
    cdef int n_linear, n_survival


cdef inline Py_ssize_t n_blocks(Py_ssize_t n) noexcept nogil:
    return (n + BLOCK - 1) // BLOCK


cdef inline int channel_of(Rows rows, int cause, int uncured) noexcept nogil:
    return cause * rows.n_shapes + (uncured if rows.shape_df else 0)


cdef inline int shape_of(Rows rows, int cause, int uncured) noexcept nogil:
    """Where in theta the shape of an uncured class after the first begins."""
    cause %= rows.n_shaped
    return rows.n_linear + (cause * (rows.n_uncured - 1) + uncured - 1) * rows.shape_df
