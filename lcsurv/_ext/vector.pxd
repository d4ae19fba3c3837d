cdef extern from "simd.h" nogil:
    ctypedef void wide "WIDE void"
    ctypedef void unrolled "UNROLLED void"
    const bint RUNS_WIDEST
    void vexp(double* x, Py_ssize_t n)
    void vlog(double* x, Py_ssize_t n)
    double dot(const double* x, const double* y, Py_ssize_t n)
    double sum_of(const double* x, Py_ssize_t n)
    void add_scaled(double* out, double factor, const double* x, Py_ssize_t n)
    void set_scaled(double* out, double factor, const double* x, Py_ssize_t n)
    void add_scaled4(double* out, double factor, const double* x)
    void set_scaled4(double* out, double factor, const double* x)
    void prefetch(const double* x, Py_ssize_t n)

cdef extern from "tiles.h" nogil:
    ctypedef struct Move:
        double scale, kept, own
        double* target
        const double* x
        Py_ssize_t row
    void move_chunks(
        const Move* moves, Py_ssize_t count, double** carry, const Py_ssize_t* place,
        const Py_ssize_t* column, const double** weights,
    )
    void combine(
        double* out, const double* factors, Py_ssize_t count, const double* x,
        Py_ssize_t stride, Py_ssize_t n,
    )
    void add_products(
        const double* a, const double* b, Py_ssize_t b_rows, Py_ssize_t stride,
        Py_ssize_t n, double* out, Py_ssize_t entries,
    )
    void add_rough_products(
        const float* a, const float* b, Py_ssize_t b_rows, Py_ssize_t stride,
        Py_ssize_t n, float* out, Py_ssize_t entries,
    )
    void add_narrow_gram(
        const double* a, Py_ssize_t n, Py_ssize_t width, Py_ssize_t stride, double* out
    )
    void add_gram_by_eights(
        const double* a, Py_ssize_t n, Py_ssize_t width, Py_ssize_t stride, double* out
    )

cdef enum:
    # How far add_gram may read past the last row.
    OVERREAD = 11

cdef wide add_gram(
    const double* a, int rows, int width, int stride, double* out
) noexcept nogil
cdef void matvec(
    const double* a, int rows, int width, int stride, const double* x, double* out
) noexcept nogil
cdef void project(
    const double* matrix, const double* basis, int size, int rank, double* work,
    double* out,
) noexcept nogil
cdef bint solve_positive(double* matrix, double* vector, int size) noexcept nogil
cdef blocks(Py_ssize_t rows, Py_ssize_t width)
cdef partial_sums(Py_ssize_t rows, Py_ssize_t columns)
cdef check_shape(str name, tuple shape, tuple expected)


cdef inline double at_most(double x, double limit) noexcept nogil:
    return limit if x > limit else x


cdef inline double at_least(double x, double limit) noexcept nogil:
    return limit if x < limit else x


cdef inline double total(const double* parts) noexcept nogil:
    """An entry of `partial_sums`."""
    return (parts[0] + parts[1]) + (parts[2] + parts[3])


cdef inline Py_ssize_t pair(Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    """Position of (a, b) in a packed symmetric matrix."""
    return a * (a + 1) // 2 + b if a >= b else b * (b + 1) // 2 + a


cdef inline Py_ssize_t padded(Py_ssize_t n, Py_ssize_t multiple) noexcept nogil:
    return (n + multiple - 1) // multiple * multiple
