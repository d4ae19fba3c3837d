cimport cython

from .derivatives cimport Derivatives
from .estep cimport EStep
from .rough cimport Rough
from .rows cimport Rows
from .sweep cimport Sweep


@cython.final
cdef class Information:
    cdef Rows rows
    cdef EStep point
    cdef Derivatives terms
    cdef Sweep sweep
    cdef int r
    cdef long exact_at
    cdef readonly object score, matrix
    cdef readonly double baseline_gain
    cdef double[:, ::1] matrix_, products, grams, sums, eliminated
    cdef double[::1] score_
    # Whether a rough matrix saves time, and its work arrays.
    cdef bint large
    cdef Rough rough

    cdef Py_ssize_t differentiate(
        self, bint complete, double floor, bint rough
    ) noexcept nogil
    cdef void add_eliminated(
        self, Py_ssize_t first, Py_ssize_t end, bint rough
    ) noexcept nogil
    cdef void assemble(self) noexcept nogil
