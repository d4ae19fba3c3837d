/* Matrix products, in tiles whose sums stay in vector registers.
 *
 * Compilers spill such sums when left to vectorise them, so the vectors are explicit.
 * Where a compiler has no vector types, a vector is one number.
 */
#ifndef LCSURV_TILES_H
#define LCSURV_TILES_H

#include "simd.h"

#ifdef __GNUC__
#define VECTOR __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias))
#else
#define VECTOR
#endif
typedef double doubles VECTOR;
typedef float floats VECTOR;

enum { WIDTH = sizeof(doubles) / sizeof(double) };
#define AT(type, x) (*(type *)(x))
#define EACH(p, count) for (int p = 0; p < count; p++)

/* out = factors @ x, for rows of x that lie `stride` apart. */
LOOP void combine(
    double *__restrict out, const double *factors, ptrdiff_t count, const double *x,
    ptrdiff_t stride, ptrdiff_t n)
{
    if (n < 4 * WIDTH) {
        for (ptrdiff_t i = 0; i < n; i++) out[i] = 0;
        EACH(k, count) add_scaled(out, factors[k], x + k * stride, n);
        return;
    }
    for (ptrdiff_t next = 0; next < n; next += 4 * WIDTH) {
        ptrdiff_t i = next + 4 * WIDTH > n ? n - 4 * WIDTH : next; /* The last tile overlaps. */
        doubles s[4];
        EACH(q, 4) s[q] = factors[0] * AT(doubles, x + i + q * WIDTH);
        for (ptrdiff_t k = 1; k < count; k++)
            EACH(q, 4) s[q] += factors[k] * AT(doubles, x + k * stride + i + q * WIDTH);
        EACH(q, 4) AT(doubles, out + i + q * WIDTH) = s[q];
    }
}

/* out += a @ b.T, for four rows of a and a multiple of three rows of b. Both have rows
 * of n numbers, `stride` apart. A row of out has `entries`, each of 32 bytes of partial
 * sums, since adding those up would take as long as a block does. */
#define PRODUCTS(real) const real *a, const real *b, ptrdiff_t b_rows, ptrdiff_t stride, \
    ptrdiff_t n, real *out, ptrdiff_t entries
#define ADD_PRODUCTS(real, vector, part) \
{ \
    enum { W = sizeof(vector) / sizeof(real), PARTS = 32 / sizeof(real) }; \
    for (ptrdiff_t row = 0; row < b_rows; row += 3, b += 3 * stride, out += 3 * PARTS) { \
        vector s[4][3] = {0}; \
        ptrdiff_t i = 0; \
        for (; i + W <= n; i += W) EACH(p, 4) EACH(q, 3) \
            s[p][q] += AT(vector, a + p * stride + i) * AT(vector, b + q * stride + i); \
        EACH(p, 4) EACH(q, 3) AT(part, out + (p * entries + q) * PARTS) += FOLD(s[p][q]); \
        for (; i < n; i++) EACH(p, 4) EACH(q, 3) \
            out[(p * entries + q) * PARTS] += a[p * stride + i] * b[q * stride + i]; \
    } \
}

#ifdef WIDEST
typedef double eights __attribute__((vector_size(64), aligned(4), may_alias));
typedef float sixteens __attribute__((vector_size(64), aligned(4), may_alias));
#define HALF(s, ...) __builtin_shufflevector(s, s, __VA_ARGS__)
#define FOLD(s) (HALF(s, 0, 1, 2, 3) + HALF(s, 4, 5, 6, 7))
WIDEST __attribute__((unused)) static void add_wide_products(PRODUCTS(double))
ADD_PRODUCTS(double, eights, doubles)
#undef FOLD
#define FOLD(s) (HALF(s, 0, 1, 2, 3, 4, 5, 6, 7) + HALF(s, 8, 9, 10, 11, 12, 13, 14, 15))
WIDEST __attribute__((unused)) static void add_wide_rough_products(PRODUCTS(float))
ADD_PRODUCTS(float, sixteens, floats)
#undef FOLD
#define UNLESS_WIDEST(f) if (RUNS_WIDEST) f(a, b, b_rows, stride, n, out, entries); else
#else
#define UNLESS_WIDEST(f)
#endif

#define FOLD(s) s
LOOP void add_products(PRODUCTS(double))
{
    UNLESS_WIDEST(add_wide_products) ADD_PRODUCTS(double, doubles, doubles)
}

LOOP void add_rough_products(PRODUCTS(float))
{
    UNLESS_WIDEST(add_wide_rough_products) ADD_PRODUCTS(float, floats, floats)
}

/* out += a.T @ a, at least in its lower triangle, for n rows of a. It reads up to 11
 * numbers past the end of a row, and ignores them. */
LOOP void add_narrow_gram(
    const double *a, ptrdiff_t n, ptrdiff_t width, ptrdiff_t stride, double *out)
{
    for (ptrdiff_t row = 0; row < width; row += 3)
        for (ptrdiff_t column = 0; column <= row; column += 3 * WIDTH) {
            doubles s[3][3] = {0};
            double sums[3][3 * WIDTH];
            for (const double *x = a; x < a + n * stride; x += stride)
                EACH(p, 3) EACH(q, 3)
                    s[p][q] += x[row + p] * AT(doubles, x + column + q * WIDTH);
            EACH(p, 3) EACH(q, 3) AT(doubles, sums[p] + q * WIDTH) = s[p][q];
            EACH(p, 3) EACH(q, 3 * WIDTH) if (row + p < width && column + q < width)
                out[(row + p) * width + column + q] += sums[p][q];
        }
}

/* The same in tiles of 8 rows, for a processor that RUNS_WIDEST. */
#ifdef WIDEST
WIDEST LOOP void add_tile(
    const double *a, ptrdiff_t n, ptrdiff_t width, ptrdiff_t stride, ptrdiff_t row,
    ptrdiff_t column, const int vectors, double *out)
{
    eights s[8][3] = {0};
    double sums[8][24];
    for (const double *x = a; x < a + n * stride; x += stride)
        _Pragma("GCC unroll 8") EACH(p, 8) _Pragma("GCC unroll 3") EACH(q, vectors)
            s[p][q] += x[row + p] * AT(eights, x + column + 8 * q);
    EACH(p, 8) EACH(q, vectors) AT(eights, sums[p] + 8 * q) = s[p][q];
    ptrdiff_t count = width - column < 8 * vectors ? width - column : 8 * vectors;
    EACH(p, 8) if (row + p < width)
        add_scaled(out + (row + p) * width + column, 1, sums[p], count);
}

WIDEST __attribute__((unused)) static void add_gram_by_eights(
    const double *a, ptrdiff_t n, ptrdiff_t width, ptrdiff_t stride, double *out)
{
    for (ptrdiff_t row = 0; row < width; row += 8)
        for (ptrdiff_t column = 0; column <= row; column += 24) {
            if (column == row) add_tile(a, n, width, stride, row, column, 1, out);
            else if (column + 8 == row) add_tile(a, n, width, stride, row, column, 2, out);
            else add_tile(a, n, width, stride, row, column, 3, out);
        }
}
#else
#define add_gram_by_eights add_narrow_gram
#endif

/* One move of the sweep's carry: `scale` times it is stored at `target`, and then it
 * becomes `kept` times itself plus a row's term. `own` is not used here. */
typedef struct {
    double scale, kept, own;
    double *target;
    const double *x;
    ptrdiff_t row;
} Move;

/* Make the moves on three chunks of four numbers. Each has its place in a target, its
 * first column in x, and its weights by row. */
LOOP void move_chunks(
    const Move *moves, ptrdiff_t count, double *const *carry, const ptrdiff_t *place,
    const ptrdiff_t *column, const double *const *weights)
{
    doubles s[3][4 / WIDTH];
    EACH(p, 3) EACH(q, 4 / WIDTH) s[p][q] = AT(doubles, carry[p] + q * WIDTH);
    for (ptrdiff_t k = 0; k < count; k++) {
        const Move m = moves[k];
        EACH(p, 3) EACH(q, 4 / WIDTH) {
            doubles term = weights[p][m.row] * AT(doubles, m.x + column[p] + q * WIDTH);
            AT(doubles, m.target + place[p] + q * WIDTH) = m.scale * s[p][q];
            s[p][q] = m.kept * s[p][q] + term;
        }
    }
    EACH(p, 3) EACH(q, 4 / WIDTH) AT(doubles, carry[p] + q * WIDTH) = s[p][q];
}

#endif
