cimport cython

from .derivatives cimport Derivatives
from .missing cimport Missing
from .rows cimport Rows
from .vector cimport wide

cdef enum:
    # Parameters are handled in fours, which is one vector register.
    LANES = 4


@cython.final
cdef class Sweep:
    cdef Rows rows
    cdef Derivatives terms
    cdef Missing missing
    cdef int r, width, n_linear_chunks
    cdef Py_ssize_t level, repaired
    # The jump in the factor's first row, which only a merging sweep moves from 0.
    cdef Py_ssize_t origin
    cdef double floor
    cdef int[:, ::1] chunks
    cdef int[::1] lane, live
    cdef Py_ssize_t[:, ::1] sources
    cdef object storage
    cdef double[:, ::1] factor, gains, rises, by_row, shape_rows
    # Whether `by_row` holds all rows, and where the present block's begin.
    cdef bint whole
    cdef const double* block
    cdef double[::1] inverse_root, shape_score
    # The quadratic model of all later rows, in the level and the open step.
    cdef double[:, ::1] cross, curve, later
    cdef double[::1] gradient, raw, event_score


cdef void restart(Sweep sweep, double floor) noexcept nogil
cdef wide add_block(Sweep sweep, Py_ssize_t first, int n) noexcept nogil
