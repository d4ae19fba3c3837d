cimport cython

from .derivatives cimport Derivatives
from .vector cimport wide


@cython.final
cdef class Missing:
    cdef Derivatives terms
    # `total` is the lower triangle of the sum over rows, in the linear parameters and
    # then the indicators'. `cross` has a block's terms by variable of the baseline.
    cdef double[:, ::1] total, mean, own, deviations, variable_mean, variable_gap
    cdef double[:, :, ::1] cross, cross_by_place, sums
    # Each parameter's place in the work arrays, and by class how many are in use.
    cdef int[::1] place, in_use


cdef wide add_indicator_rows(
    Missing work, Py_ssize_t first, int n, bint complete
) noexcept nogil
