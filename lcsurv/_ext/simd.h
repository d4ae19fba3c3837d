/* Loops over one block of rows, written so that a compiler can vectorise them.
 *
 * NumPy's exp and log are scalar on most processors, and a BLAS call costs more than
 * a whole block of a small model. All matrices are row-major.
 */
#ifndef LCSURV_SIMD_H
#define LCSURV_SIMD_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* A WIDE function is compiled for AVX-512, for AVX2 and for any x86-64, and the loader
 * picks the best copy that the processor can run. So the build stays portable. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#pragma GCC diagnostic ignored "-Wattributes" /* Cython repeats it on pointers. */
#define WIDE __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#define WIDEST __attribute__((target("arch=x86-64-v4")))
#define RUNS_WIDEST __builtin_cpu_supports("x86-64-v4")
#define VECTOR_BYTES 32
#else
#define WIDE
#define RUNS_WIDEST 0
#define VECTOR_BYTES 16
#endif

#ifdef _MSC_VER
#define LOOP static __forceinline
#define UNROLLED
#else
#define LOOP static inline __attribute__((always_inline))
/* For Cython's inline functions whose callers give constant sizes. */
#define UNROLLED __attribute__((always_inline))
#endif

#define LN2_HIGH 0x1.62e42feep-1 /* Few enough bits that its multiples are exact. */
#define LN2_LOW 0x1.a39ef35793c76p-33

LOOP uint64_t bits_of(double x) { uint64_t b; memcpy(&b, &x, 8); return b; }
LOOP double from_bits(uint64_t b) { double x; memcpy(&x, &b, 8); return x; }

/* exp in place, for |x| <= 700: a power of two times a Taylor series. */
LOOP void vexp(double *x, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++) {
        /* Adding 1.5 * 2^52 rounds to an integer, and leaves it in the low bits. */
        double shifted = x[i] * 0x1.71547652b82fep0 + 0x1.8p52, k = shifted - 0x1.8p52;
        double r = x[i] - k * LN2_HIGH - k * LN2_LOW, s = r * r;
        double even = 1. / 2 + s * (1. / 24 + s * (1. / 720 + s * (1. / 40320
            + s * (1. / 3628800 + s * (1. / 479001600)))));
        double odd = 1. / 6 + s * (1. / 120 + s * (1. / 5040 + s * (1. / 362880
            + s * (1. / 39916800 + s * (1. / 6227020800)))));
        double power = from_bits((bits_of(shifted) + 1023) << 52);
        x[i] = (1 + (r + s * (even + r * odd))) * power;
    }
}

/* log in place: a multiple of log 2 plus an arctanh series. Subnormals count as 0. */
LOOP void vlog(double *x, ptrdiff_t n)
{
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL, one = 0x3ff0000000000000ULL;
    for (ptrdiff_t i = 0; i < n; i++) {
        double given = x[i];
        uint64_t moved = bits_of(given) + (one - root_half);
        double k = from_bits(moved >> 52 | 0x4330000000000000ULL) - (0x1p52 + 1023);
        double m = from_bits((moved & 0xfffffffffffffULL) + root_half);
        double u = (m - 1) / (m + 1), s = u * u, t = s * s;
        double tail = 2. / 3 + t * (2. / 7 + t * (2. / 11 + t * (2. / 15 + t * (2. / 19))))
            + s * (2. / 5 + t * (2. / 9 + t * (2. / 13 + t * (2. / 17 + t * (2. / 21)))));
        double value = k * LN2_HIGH + (2 * u + (u * s * tail + k * LN2_LOW));
        value = given <= DBL_MAX ? value : given;
        x[i] = given < DBL_MIN ? -INFINITY : value;
    }
}

LOOP double dot(const double *x, const double *y, ptrdiff_t n)
{
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (ptrdiff_t i = 0; i < n; i++) total += x[i] * y[i];
    return total;
}

LOOP double sum_of(const double *x, ptrdiff_t n)
{
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (ptrdiff_t i = 0; i < n; i++) total += x[i];
    return total;
}

/* out += factor * x */
LOOP void add_scaled(
    double *__restrict out, double factor, const double *__restrict x, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++) out[i] += factor * x[i];
}

/* out = factor * x */
LOOP void set_scaled(
    double *__restrict out, double factor, const double *__restrict x, ptrdiff_t n)
{
    for (ptrdiff_t i = 0; i < n; i++) out[i] = factor * x[i];
}

/* The same for four numbers, all read before any is written: one instruction each. */
LOOP void add_scaled4(double *out, double factor, const double *x)
{
    double a = out[0] + factor * x[0], b = out[1] + factor * x[1];
    double c = out[2] + factor * x[2], d = out[3] + factor * x[3];
    out[0] = a, out[1] = b, out[2] = c, out[3] = d;
}

/* out = factor * x, for four numbers. */
LOOP void set_scaled4(double *out, double factor, const double *x)
{
    double a = x[0], b = x[1], c = x[2], d = x[3];
    out[0] = factor * a, out[1] = factor * b, out[2] = factor * c, out[3] = factor * d;
}

/* Ask for n numbers that will soon be written. Nothing is read, so any address will do. */
LOOP void prefetch(const double *x, ptrdiff_t n)
{
#ifdef __GNUC__
    for (ptrdiff_t i = 0; i < n; i += 8) __builtin_prefetch(x + i, 1);
#endif
}

#endif
