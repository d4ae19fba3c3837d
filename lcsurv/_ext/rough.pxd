cimport cython

from .sweep cimport Sweep
from .vector cimport wide


@cython.final
cdef class Rough:
    cdef Sweep sweep
    cdef float[:, ::1] columns, pairs, products
    cdef double[:, ::1] merged
    cdef double[::1] scale, score


cdef wide add_rough_grams(
    Rough work, Py_ssize_t first, int n, double[:, ::1] grams
) noexcept nogil
cdef wide add_merged(
    Rough work, Py_ssize_t first, Py_ssize_t end, double* out
) noexcept nogil
