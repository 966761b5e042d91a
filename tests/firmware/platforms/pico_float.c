/* A model of the RP2040's float routines, which the Pico SDK links in place of the compiler's.
 * Link with --wrap for each __aeabi_ function named here.
 *
 * They take a subnormal operand for zero and a NaN for infinity, flush a subnormal result, and
 * never give a NaN. Comparisons are IEEE's, except that they too take a subnormal for zero.
 */
#include <stdint.h>

#define MODEL(f, bits_t, fraction_bits)                                                            \
    static const bits_t f##_sign = ~(~(bits_t)0 >> 1);                                             \
    static const bits_t f##_infinity = ~(bits_t)0 >> 1 >> fraction_bits << fraction_bits;          \
    static bits_t f##_flushed(bits_t x) { return (x & f##_infinity) ? x : x & f##_sign; }          \
    static int f##_huge(bits_t x) { return (x & f##_infinity) == f##_infinity; }                   \
    static bits_t f##_taken(bits_t x)                                                              \
    {                                                                                              \
        return f##_huge(x) ? x & (f##_sign | f##_infinity) : f##_flushed(x);                       \
    }                                                                                              \
    ARITHMETIC(f, bits_t, add, f##_infinity)                                                       \
    ARITHMETIC(f, bits_t, sub, f##_infinity)                                                       \
    ARITHMETIC(f, bits_t, mul, ((a ^ b) & f##_sign) | f##_infinity)                                \
    ARITHMETIC(f, bits_t, div, ((a ^ b) & f##_sign) | f##_infinity)                                \
    COMPARISON(f, bits_t, eq)                                                                      \
    COMPARISON(f, bits_t, lt)                                                                      \
    COMPARISON(f, bits_t, le)                                                                      \
    COMPARISON(f, bits_t, ge)                                                                      \
    COMPARISON(f, bits_t, gt)

/* `invalid` is the result where IEEE has a NaN. */
#define ARITHMETIC(f, bits_t, name, invalid)                                                       \
    bits_t __real___aeabi_##f##name(bits_t, bits_t);                                               \
    bits_t __wrap___aeabi_##f##name(bits_t a, bits_t b)                                            \
    {                                                                                              \
        const bits_t result = __real___aeabi_##f##name(f##_taken(a), f##_taken(b));                \
        return (result & ~f##_sign) > f##_infinity ? (invalid) : f##_flushed(result);              \
    }

#define COMPARISON(f, bits_t, name)                                                                \
    int __real___aeabi_##f##cmp##name(bits_t, bits_t);                                             \
    int __wrap___aeabi_##f##cmp##name(bits_t a, bits_t b)                                          \
    {                                                                                              \
        return __real___aeabi_##f##cmp##name(f##_flushed(a), f##_flushed(b));                      \
    }

MODEL(f, uint32_t, 23)
MODEL(d, uint64_t, 52)
