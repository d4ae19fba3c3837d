"""Block arithmetic, borrowed from NumPy's ufunc loops and SciPy's BLAS.

Both pick SIMD instructions at run time, so the build itself stays portable.
All matrices are row-major.
"""

cimport numpy as cnp
from libc.math cimport exp, expm1, fabs, log
from libc.string cimport memset
from scipy.linalg.cython_blas cimport ddot, dgemm, dgemv, dsyrk

import numpy as np

cnp.import_array()

cdef extern from *:
    """
    /* AddressSanitizer cannot see into BLAS or NumPy, so the checked build looks
       over each block before handing it to them. */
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

ctypedef double (*scalar_function)(double) noexcept nogil

ctypedef void (*inner_loop)(
    char**, const cnp.npy_intp*, const cnp.npy_intp*, void*
) noexcept nogil

ctypedef struct Loop:
    inner_loop function
    void* data


cdef Loop double_loop(cnp.ufunc ufunc) except *:
    cdef Loop loop
    cdef int position
    loop.function, loop.data = NULL, NULL
    if "d->d" in (<object>ufunc).types and ufunc.functions != NULL:
        position = (<object>ufunc).types.index("d->d")
        loop.function = <inner_loop><void*>ufunc.functions[position]
        loop.data = ufunc.data[position] if ufunc.data != NULL else NULL
    if loop.function == NULL:
        raise ImportError(f"NumPy {np.__version__} has no C loop for {ufunc}")
    return loop


cdef Loop EXP = double_loop(np.exp)
cdef Loop EXPM1 = double_loop(np.expm1)
cdef Loop LOG = double_loop(np.log)


cdef inline void in_place(Loop loop, double* x, cnp.npy_intp n) noexcept nogil:
    cdef char* operands[2]
    cdef cnp.npy_intp strides[2]
    operands[0] = operands[1] = <char*>x
    strides[0] = strides[1] = sizeof(double)
    lend(x, 1, n, 0)
    loop.function(operands, &n, strides, loop.data)


cdef void vexp(double* x, Py_ssize_t n) noexcept nogil:
    in_place(EXP, x, n)


cdef void vexpm1(double* x, Py_ssize_t n) noexcept nogil:
    in_place(EXPM1, x, n)


cdef void vlog(double* x, Py_ssize_t n) noexcept nogil:
    in_place(LOG, x, n)


cdef double dot(const double* x, const double* y, int n) noexcept nogil:
    cdef int step = 1
    lend(x, 1, n, 0)
    lend(y, 1, n, 0)
    return ddot(&n, <double*>x, &step, <double*>y, &step)


cdef void matmul(
    const double* a, int a_rows, int inner, const double* b, int b_stride,
    int n, double* out, int out_stride,
) noexcept nogil:
    """out = a @ b, for a of shape (a_rows, inner) and b of shape (inner, n)."""
    cdef double one = 1, zero = 0
    lend(a, a_rows, inner, inner)
    lend(b, inner, n, b_stride)
    lend(out, a_rows, n, out_stride)
    dgemm(
        "N", "N", &n, &a_rows, &inner, &one, <double*>b, &b_stride,
        <double*>a, &inner, &zero, out, &out_stride,
    )


cdef void add_products(
    const double* a, int a_rows, int a_stride, const double* b, int b_rows,
    int b_stride, int n, double* out,
) noexcept nogil:
    """out += a @ b.T, for a of shape (a_rows, n) and b of shape (b_rows, n)."""
    cdef double one = 1
    lend(a, a_rows, n, a_stride)
    lend(b, b_rows, n, b_stride)
    lend(out, a_rows, b_rows, b_rows)
    dgemm(
        "T", "N", &b_rows, &a_rows, &n, &one, <double*>b, &b_stride,
        <double*>a, &a_stride, &one, out, &b_rows,
    )


cdef void add_gram(const double* a, int rows, int width, double* out) noexcept nogil:
    """Add a.T @ a to the lower triangle of out."""
    cdef double one = 1
    lend(a, rows, width, width)
    lend(out, width, width, width)
    dsyrk("U", "N", &width, &rows, &one, <double*>a, &width, &one, out, &width)


cdef void matvec(
    const double* a, int rows, int width, int stride, const double* x, double* out
) noexcept nogil:
    """out = a @ x."""
    cdef double one = 1
    cdef int step = 1
    memset(out, 0, rows * sizeof(double))  # BLAS does nothing when width is 0.
    lend(a, rows, width, stride)
    lend(x, 1, width, 0)
    dgemv(
        "T", &width, &rows, &one, <double*>a, &stride, <double*>x, &step,
        &one, out, &step,
    )


cdef bint agrees(Loop loop, scalar_function reference) noexcept:
    """Whether a loop gives C's values, and stops at the end, at each SIMD remainder."""
    cdef double x[40]
    cdef double start, expected
    cdef int i, n
    for n in range(1, 36):
        for i in range(40):
            x[i] = 0.3 + 0.25 * i
        in_place(loop, x + 1, n)
        for i in range(40):
            start = 0.3 + 0.25 * i
            expected = reference(start) if 1 <= i <= n else start
            if not fabs(x[i] - expected) <= 1e-13 * fabs(expected):
                return False
    return True


def check_loops(exp_ufunc, expm1_ufunc, log_ufunc):
    """NumPy does not promise that its loops can be called as we call them."""
    if not (
        agrees(double_loop(exp_ufunc), exp)
        and agrees(double_loop(expm1_ufunc), expm1)
        and agrees(double_loop(log_ufunc), log)
    ):
        raise ImportError(
            f"The C loops of NumPy {np.__version__} give lcsurv wrong values. "
            "Upgrade lcsurv, or install an earlier NumPy."
        )


check_loops(np.exp, np.expm1, np.log)
