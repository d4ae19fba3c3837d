cdef enum:
    # A free shape has three predictors: the mean, the skew and the tails.
    N_FREE = 3
    # Rows of its table: the log weights, their slopes, and their second derivatives.
    FREE_ROWS = 1 + N_FREE + N_FREE * (N_FREE + 1) // 2


cdef void fill_free_shape(
    const double[::1] axis, const double* at, bint derivatives, double[:, ::1] table
) noexcept nogil
