cimport cython

from .estep cimport EStep
from .trait_shape cimport N_FREE
from .vector cimport wide


@cython.final
cdef class NodeStep(EStep):
    cdef int n_traits
    cdef const double[:, ::1] nodes, pattern, feature
    cdef const double[::1] log_volume, axis
    cdef const int[::1] place
    # The indicators' log densities by cell and component.
    cdef double[:, ::1] densities
    # A block's predictors, and its classes' log priors.
    cdef double[:, ::1] values, log_prior
    # One row, by component: risks in each segment, posterior, and the step's hazard.
    cdef double[:, ::1] risks
    cdef double[::1] tau, step_hazard, spare
    # The free shape's table, and the predictors and the rows that it was made for.
    cdef double[:, ::1] free
    cdef double free_at[N_FREE]
    cdef int free_rows


cdef wide load_predictors(NodeStep point, Py_ssize_t first, int n) noexcept nogil
cdef wide row_posterior(
    NodeStep point, Py_ssize_t row, Py_ssize_t i, bint derivatives, double* value
) noexcept nogil
