from .indicators cimport Indicators
from .rows cimport Rows
from .vector cimport wide


cdef class EStep:
    cdef Rows rows
    cdef Indicators indicators
    # The components are the classes, or with traits each class at each node.
    cdef int n_params, n_components
    cdef readonly object levels, rises, prior, posterior, risk
    cdef double[:, ::1] levels_, rises_, prior_, posterior_, risk_
    cdef double[:, ::1] by_predictor, coefficients, linear
    cdef const double[:, ::1] frozen, evidence
    # The frailty's terms, by block of rows.
    cdef double[:, :, ::1] frail
    # Counts the evaluations, so that derivatives can tell whether they are stale.
    cdef long serial

    cdef double evaluate(
        self, const double* theta, const double* jumps, double* terms
    ) noexcept nogil
    cdef void block(self, Py_ssize_t first, int n, double* values) noexcept nogil
    cdef bint prepare(self, const double* theta) noexcept nogil
    cdef void unpack(self, const double* theta) noexcept nogil
    cdef void accumulate(self, const double* theta, const double* jumps) noexcept nogil


cdef inline void gather(
    double* out, const double* table, int channels, const int* level, int n
) noexcept nogil:
    """One channel of the levels, or of their rises, at each row."""
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = table[<Py_ssize_t>level[i] * channels]


cdef wide softmax(
    const double* logit, int classes, int n, double* out, Py_ssize_t stride,
    double* top, double* total,
) noexcept nogil
cdef wide mean_survival(const double* total, int n, double* out) noexcept nogil
