cimport cython

from .sweep cimport Sweep
from .vector cimport wide


@cython.final
cdef class Rough:
    cdef Sweep sweep
    cdef char[:, ::1] wanted
    cdef float[:, ::1] columns, pairs, products, sums
    cdef double[:, :, ::1] grams
    # Row j of the factor is about scale[j] * merged[run[j]], and ends with own[j].
    cdef double[:, ::1] merged
    cdef int[::1] run
    cdef double[::1] scale, own, score
    cdef int n_merged


cdef wide add_rough_grams(Rough work, Py_ssize_t first, int n) noexcept nogil
cdef wide merge(Rough work, Py_ssize_t end) noexcept nogil
cdef void add_merged(Rough work, double* out) noexcept nogil
cdef void merged_product(
    Rough work, const double* step, double* scratch, double* out
) noexcept nogil
