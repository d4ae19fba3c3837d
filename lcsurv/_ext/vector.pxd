cdef void vexp(double* x, Py_ssize_t n) noexcept nogil
cdef void vexpm1(double* x, Py_ssize_t n) noexcept nogil
cdef void vlog(double* x, Py_ssize_t n) noexcept nogil
cdef double dot(const double* x, const double* y, int n) noexcept nogil
cdef void matmul(
    const double* a, int a_rows, int inner, const double* b, int b_stride,
    int n, double* out, int out_stride,
) noexcept nogil
cdef void add_products(
    const double* a, int a_rows, int a_stride, const double* b, int b_rows,
    int b_stride, int n, double* out,
) noexcept nogil
cdef void add_gram(const double* a, int rows, int width, double* out) noexcept nogil
cdef void matvec(
    const double* a, int rows, int width, int stride, const double* x, double* out
) noexcept nogil
