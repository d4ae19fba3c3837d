cimport cython

from .estep cimport EStep
from .rows cimport Rows
from .vector cimport wide


@cython.final
cdef class Derivatives:
    cdef Rows rows
    cdef EStep point
    # The variables are the predictors, the level's channels, and their log rises.
    cdef int n_variables, first_level, first_rise
    # Variables before this one are not wanted.
    cdef int first_wanted
    cdef double[:, ::1] score, pairs, work, slopes
    cdef const int[:, ::1] gradients, products, sums
    cdef const double[::1] factors


cdef wide load_block(
    Derivatives terms, Py_ssize_t first, int n, bint complete
) noexcept nogil
