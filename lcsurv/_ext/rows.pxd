cdef enum:
    # Rows handled at a time, so that every temporary stays in cache.
    BLOCK = 128


cdef class Rows:
    cdef const double[:, ::1] design
    cdef const double[::1] weight, event, deaths
    cdef const int[::1] level, predictor, column
    cdef bint grouped
    cdef int n, n_columns, n_jumps, n_classes, n_predictors, n_params

    cdef check_point(
        self, const double[::1] jumps, const double[::1] levels,
        const double[:, :, ::1] state,
    )


cdef check_shape(str name, tuple shape, tuple expected)


cdef inline double at_most(double x, double limit) noexcept nogil:
    return limit if x > limit else x


cdef inline double at_least(double x, double limit) noexcept nogil:
    return limit if x < limit else x


cdef inline Py_ssize_t n_blocks(Py_ssize_t n) noexcept nogil:
    return (n + BLOCK - 1) // BLOCK
