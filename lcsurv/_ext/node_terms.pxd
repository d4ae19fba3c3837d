cimport cython

from .derivatives cimport Derivatives
from .missing cimport Missing
from .nodes cimport NodeStep
from .vector cimport wide


@cython.final
cdef class NodeTerms:
    cdef NodeStep point
    cdef Derivatives terms
    cdef Missing missing
    # The components that a row keeps: `n_heavy` of them first, and `n_kept` in all.
    cdef int[::1] kept, light
    cdef int n_heavy, n_kept
    # By kept component: gradients of the log joint and of log X in each variable,
    # the predictors' features, and rows to work in.
    cdef double[:, ::1] slopes, step_slopes, feature, work
    # One row's means of those gradients, and its information among the variables.
    cdef double[::1] mean, pairs
    # The indicators' scores by component, with `waiting` rows not yet squared; their
    # mean; their covariance with each variable; and the sum of their squares.
    cdef double[:, ::1] deviations, indicator_mean, cross, squares
    cdef int waiting


cdef wide load_nodes(
    NodeTerms work, Py_ssize_t first, int n, bint complete, bint rough
) noexcept nogil
