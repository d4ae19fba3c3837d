cimport cython

from .vector cimport wide


@cython.final
cdef class Indicators:
    cdef int n, n_indicators, n_classes, n_params
    cdef const double[:, ::1] values
    cdef const double[::1] log_scale
    cdef const int[::1] kind, first_own, first_param
    cdef const int[:, :, ::1] source
    cdef const double[:, :, ::1] factor
    # Indicator j has the cells from first_cell[j]: its categories, and then "missing".
    cdef int[::1] first_cell
    cdef int[:, ::1] cell
    # By class: its own coefficients, and each cell's log probability and gradient.
    cdef double[:, ::1] own, log_p, counts
    cdef double[:, :, ::1] gradients
    # By class and normal indicator: what `prepare` and `count` work out.
    cdef double[:, :, ::1] normal
    # By class and categorical coefficient: the values that its score can take.
    cdef double[:, :, ::1] cases

    cdef bint prepare(self, const double* params) noexcept nogil
    cdef void categorical(self, int latent, int j) noexcept nogil
    cdef void chain(
        self, int latent, int j, int a, double x, double* out
    ) noexcept nogil
    cdef void add_curvature(
        self, int latent, int a, int b, double value, double* matrix, int stride
    ) noexcept nogil
    cdef void restart(self) noexcept nogil
    cdef void complete(self, double* score, double* matrix, int stride) noexcept nogil


cdef wide add_log_density(
    Indicators self, int latent, Py_ssize_t first, int n, double* out
) noexcept nogil
cdef wide count(
    Indicators self, int latent, Py_ssize_t first, int n, const double* mass
) noexcept nogil
cdef void by_value(Indicators self, double[:, ::1] table) noexcept nogil
cdef wide add_row_density(
    Indicators self, const double[:, ::1] table, Py_ssize_t row, double* out
) noexcept nogil
cdef wide count_row(
    Indicators self, Py_ssize_t row, const int* latents, int n, const double* mass
) noexcept nogil
cdef wide row_scores(
    Indicators self, Py_ssize_t row, const int* latents, int n, double* out,
    Py_ssize_t stride,
) noexcept nogil
cdef wide add_scores(
    Indicators self, int latent, Py_ssize_t first, int n, const int* place, double* out
) noexcept nogil
