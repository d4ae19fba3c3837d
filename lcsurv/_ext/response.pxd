from .information cimport Information
from .vector cimport wide


cdef wide follow(
    Information kernel, const double* step, double share, const double* jumps,
    double* work, double* out,
) noexcept nogil
cdef Py_ssize_t follow_work(Information kernel) noexcept nogil
