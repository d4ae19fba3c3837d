"""The large products, borrowed from SciPy's BLAS, and running sums.

All matrices are row-major. simd.h and tiles.h have the loops over one block of rows.
"""

from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm, dgemv, dsyrk
from scipy.linalg.cython_lapack cimport dposv

import numpy as np

cdef extern from *:
    """
    /* AddressSanitizer cannot see into BLAS, so the checked build looks over each
       block before handing it over. */
    #ifdef LCSURV_CHECKED
    #include <sanitizer/asan_interface.h>
    static void lcsurv_lend(const double* a, long rows, long width, long stride) {
        if (rows <= 0 || width <= 0) return;
        size_t size = ((rows - 1) * stride + width) * sizeof(double);
        volatile char* outside = __asan_region_is_poisoned((void*)a, size);
        if (outside) (void)*outside;
    }
    #else
    #define lcsurv_lend(a, rows, width, stride)
    #endif
    """
    void lend "lcsurv_lend"(
        const double* a, long rows, long width, long stride
    ) noexcept nogil


cdef check_shape(str name, tuple shape, tuple expected):
    if shape != expected:
        raise ValueError(f"{name} has shape {shape}; the kernel needs {expected}.")


cdef blocks(Py_ssize_t rows, Py_ssize_t width):
    """Zeros that begin a cache line, so that no vector load straddles two."""
    cdef double[::1] view
    view = room = np.zeros(rows * width + 8)
    skip = -(<size_t>&view[0] // sizeof(double)) % 8
    return room[skip : skip + rows * width].reshape(rows, width)


cdef partial_sums(Py_ssize_t rows, Py_ssize_t columns):
    """A matrix for add_products to add to."""
    rows, columns = padded(rows, 4), padded(columns, 3)
    return blocks(rows * columns, 4).reshape(rows, columns, 4)


cdef wide add_gram(
    const double* a, int rows, int width, int stride, double* out
) noexcept nogil:
    """Add a.T @ a to the lower triangle of out."""
    cdef double one = 1
    # On a narrow matrix, BLAS would spend most of its time on repacking.
    if width <= 96 and RUNS_WIDEST:
        add_gram_by_eights(a, rows, width, stride, out)
        return
    if width <= 24:
        add_narrow_gram(a, rows, width, stride, out)
        return
    lend(a, rows, width, stride)
    lend(out, width, width, width)
    dsyrk("U", "N", &width, &rows, &one, <double*>a, &stride, &one, out, &width)


cdef void matvec(
    const double* a, int rows, int width, int stride, const double* x, double* out
) noexcept nogil:
    """out = a @ x."""
    cdef double one = 1
    cdef int step = 1
    memset(out, 0, rows * sizeof(double))
    if rows and width:
        lend(a, rows, width, stride)
        lend(x, 1, width, 0)
        dgemv(
            "T", &width, &rows, &one, <double*>a, &stride, <double*>x, &step,
            &one, out, &step,
        )


cdef void project(
    const double* matrix, const double* basis, int size, int rank, double* work,
    double* out,
) noexcept nogil:
    """out = basis.T @ matrix @ basis, for a basis of shape (size, rank)."""
    cdef double one = 1, zero = 0
    lend(matrix, size, size, size)
    lend(basis, size, rank, rank)
    lend(work, size, rank, rank)
    lend(out, rank, rank, rank)
    dgemm(
        "N", "N", &rank, &size, &size, &one, <double*>basis, &rank,
        <double*>matrix, &size, &zero, work, &rank,
    )
    dgemm(
        "N", "T", &rank, &rank, &size, &one, work, &rank, <double*>basis, &rank,
        &zero, out, &rank,
    )


cdef bint solve_positive(double* matrix, double* vector, int size) noexcept nogil:
    """Solve in place, and say whether the matrix was positive definite."""
    cdef int one = 1, failed = 0
    lend(matrix, size, size, size)
    lend(vector, 1, size, 0)
    dposv("L", &size, &one, matrix, &size, vector, &size, &failed)
    return not failed


def running_sums(const double[:, ::1] values, const unsigned char[::1] restart):
    """Cumulative sums down the columns, from zero again at each `restart`."""
    cdef Py_ssize_t i, k, width = values.shape[1]
    cdef double[:, ::1] out = np.empty((values.shape[0], width))
    check_shape("restart", (restart.shape[0],), (values.shape[0],))
    with nogil:
        if width:
            for i in range(values.shape[0]):
                memcpy(&out[i, 0], &values[i, 0], width * sizeof(double))
                if i and not restart[i]:
                    for k in range(width):
                        out[i, k] += out[i - 1, k]
    return np.asarray(out)


cdef wide exp_and_log(double* exponents, double* positives, int n) noexcept nogil:
    vexp(exponents, n)
    vlog(positives, n)


def elementary(const double[::1] exponents, const double[::1] positives):
    """The kernels' own exp of the first array, and log of the second."""
    check_shape("positives", (positives.shape[0],), (exponents.shape[0],))
    cdef double[:, ::1] out = np.array([exponents, positives])
    if out.shape[1]:
        exp_and_log(&out[0, 0], &out[1, 0], out.shape[1])
    return np.asarray(out)


def grams(const double[:, ::1] a):
    """a.T @ a in its lower triangle: as this processor finds it, and as any would."""
    cdef int n = a.shape[0], width = a.shape[1]
    cdef double[:, ::1] rows = np.pad(a, ((0, OVERREAD), (0, 0)))
    cdef double[:, :, ::1] out = np.zeros((2, width, width))
    if width:
        add_gram(&rows[0, 0], n, width, width, &out[0, 0, 0])
        add_narrow_gram(&rows[0, 0], n, width, width, &out[1, 0, 0])
    return np.tril(out)


def self_test():
    """Fail at import if a compiler's flags or another BLAS broke the arithmetic."""
    cdef double[:, ::1] a = np.arange(6.0).reshape(2, 3)
    cdef double[::1] product = np.empty(2)
    exponents = np.linspace(-700, 700, 23) + 0.0625
    exponents[22] = 0
    found = elementary(exponents, np.exp(exponents))
    matvec(&a[0, 0], 2, 3, 3, &a[1, 0], &product[0])
    error = np.abs(found - [np.exp(exponents), exponents])
    if not (error <= 1e-14 * np.abs(found)).all() or list(product) != [14, 50]:
        raise ImportError(
            "lcsurv's kernels compute exp, log or a matrix product wrongly. Rebuild "
            "them without fast-math flags, against SciPy's standard wheel."
        )


self_test()
