from .rows cimport Rows

cdef enum:
    # Rows of Derivatives.scalars.
    LEVEL_SCORE = 0
    LEVEL_LEVEL = 1
    JUMP_SCORE = 2
    JUMP_JUMP = 3
    JUMP_LEVEL = 4
    JUMP_COMPLETE = 5
    N_SCALARS = 6


cdef class Derivatives:
    cdef Rows rows
    cdef double[:, ::1] score, pairs, with_level, with_jump, scalars
    cdef double[:, ::1] slope, bend, rho, rho_slope, mass, hidden
    cdef const double* prior
    cdef const double* tau
    cdef const double* risk
    cdef const double* weight
    cdef int n

    cdef void load(
        self, Py_ssize_t first, int n, const double* jumps, const double* levels,
        const double* state, bint complete,
    ) noexcept nogil
    cdef void level_terms(self) noexcept nogil
    cdef void jump_terms(self, Py_ssize_t first, const double* jumps) noexcept nogil
    cdef void predictor_terms(self) noexcept nogil
    cdef void sum_over_classes(self, double* block) noexcept nogil


cdef inline Py_ssize_t pair(Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    """Position of (a, b) in a packed symmetric matrix."""
    return a * (a + 1) // 2 + b if a >= b else b * (b + 1) // 2 + a
