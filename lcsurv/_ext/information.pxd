cimport cython

from .derivatives cimport Derivatives
from .estep cimport EStep
from .missing cimport Missing
from .node_terms cimport NodeTerms
from .rough cimport Rough
from .rows cimport Rows
from .sweep cimport Sweep


@cython.final
cdef class Information:
    cdef Rows rows
    cdef EStep point
    cdef Derivatives terms
    cdef Missing missing
    cdef NodeTerms nodes
    cdef Sweep sweep
    cdef int r
    cdef long exact_at
    # The multiplications since the last look for Ctrl-C.
    cdef double unwatched
    # The first jump whose row of the factor is in `eliminated`.
    cdef Py_ssize_t added
    cdef readonly object score, matrix
    cdef readonly double baseline_gain
    cdef double[:, ::1] matrix_, products, eliminated
    # Partial sums lie along the last axis.
    cdef double[:, :, ::1] grams, sums
    cdef char[:, ::1] wanted
    cdef double[::1] score_
    # Whether a rough matrix saves time, and its work arrays.
    cdef bint large
    cdef Rough rough
    # Whether the last sweep left its factor merged, in `rough`.
    cdef bint merged

    cdef Py_ssize_t differentiate(
        self, bint complete, double floor, bint rough
    ) except -1 nogil
    cdef void eliminate(self, Py_ssize_t first, int n) noexcept nogil
    cdef void assemble(self) noexcept nogil
    cdef void assemble_indicators(self) noexcept nogil
