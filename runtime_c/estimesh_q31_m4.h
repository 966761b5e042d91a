/* estimesh runtime: q31 on the Cortex-M4, with multi-register loads and saturating instructions.
 * The sums are exact, so the bits are the portable code's. */
#ifndef ESTIMESH_Q31_M4_H
#define ESTIMESH_Q31_M4_H

#define ESTIMESH_HAS_DOT1
#define ESTIMESH_HAS_DOT2
#define ESTIMESH_HAS_DOT3

/* The sum is two operands, since a compiler may insist on neighbouring registers for one. */
ESTIMESH_INLINE int64_t estimesh_mac(int64_t sum, int32_t c, int32_t v)
{
    union {
        int64_t whole;
        int32_t half[2];
    } total = {sum};
    if (__builtin_constant_p(sum) && (sum == 0)) {
        __asm__ volatile("smull %0, %1, %2, %3"
                         : "=r"(total.half[0]), "=r"(total.half[1])
                         : "r"(c), "r"(v));
    } else {
        __asm__ volatile("smlal %0, %1, %2, %3"
                         : "+r"(total.half[0]), "+r"(total.half[1])
                         : "r"(c), "r"(v));
    }
    return total.whole;
}

ESTIMESH_INLINE int32_t estimesh_subtract(int32_t a, int32_t b, estimesh_flag_t *clipped)
{
    int32_t result;
    (void)clipped;
    __asm__ volatile("qsub %0, %1, %2" : "=r"(result) : "r"(a), "r"(b));
    return result;
}

/* base + (sum >> shift), saturated. */
ESTIMESH_INLINE int32_t estimesh_finish(int32_t base, int64_t sum, unsigned shift,
                                        estimesh_flag_t *clipped)
{
    const int64_t change = sum >> (shift & 31u);
    int32_t result = (int32_t)change;
    if (__builtin_constant_p(shift) && (shift >= ESTIMESH_ROW_BITS)) {
        __asm__ volatile("qadd %0, %1, %2" : "=r"(result) : "r"(base), "r"(result));
    } else {
        const int64_t total = (int64_t)base + change;
        result = (int32_t)total;
        if (ESTIMESH_RARELY(result != total)) {
            /* Saturate by an overflow of our own making, which also sets the Q flag. */
            const int32_t limit = (int32_t)(total >> 63) ^ INT32_MAX;
            __asm__ volatile("qadd %0, %1, %1" : "=r"(result) : "r"(limit));
        }
    }
    (void)clipped;
    return result;
}

#ifndef ESTIMESH_FOR_SIZE
#define ESTIMESH_HAS_ROUND

ESTIMESH_INLINE int32_t estimesh_saturated_sum(int32_t base, int32_t change)
{
    int32_t result = change;
    if (!__builtin_constant_p(base) || (base != 0)) {
        __asm__ volatile("qadd %0, %1, %2" : "=r"(result) : "r"(base), "r"(change));
    }
    return result;
}

/* A sum that is sure to fit after its shift is rounded at the end, by the last bit shifted out. */
ESTIMESH_INLINE int64_t estimesh_start(unsigned shift)
{
    return (shift >= ESTIMESH_ROW_BITS) ? 0 : estimesh_half(shift);
}

ESTIMESH_INLINE int32_t estimesh_round(int32_t base, int64_t sum, unsigned shift,
                                       estimesh_flag_t *clipped)
{
    int32_t result;
    if (shift < ESTIMESH_ROW_BITS) {
        return estimesh_finish(base, sum, shift, clipped);
    }
    __asm__("lsrs %0, %1, %3\n\tadc %0, %0, %2, lsl %4"
            : "=&r"(result)
            : "r"((uint32_t)sum), "r"((int32_t)(sum >> 32)), "i"(shift), "i"(32u - shift)
            : "cc");
    return estimesh_saturated_sum(base, result);
}
#endif

/* Tables are constant, so the compiler need not be told that these read memory. They name no
 * register that a user's flags could reserve: not r7, r9, r10 or r11. */

ESTIMESH_INLINE int64_t estimesh_dot1(int64_t sum, const int32_t **k, int32_t v0)
{
    int32_t c;
    __asm__ volatile("ldr %1, [%0], #4" : "+r"(*k), "=&r"(c));
    return estimesh_mac(sum, c, v0);
}

ESTIMESH_INLINE int64_t estimesh_dot2(int64_t sum, const int32_t **k, int32_t v0, int32_t v1)
{
    int32_t c0, c1;
    __asm__ volatile("ldrd %1, %2, [%0], #8" : "+r"(*k), "=&r"(c0), "=&r"(c1));
    return estimesh_mac(estimesh_mac(sum, c0, v0), c1, v1);
}

ESTIMESH_INLINE int64_t estimesh_dot3(int64_t sum, const int32_t **k, int32_t v0, int32_t v1,
                                      int32_t v2)
{
    register int32_t c0 __asm__("r3"), c1 __asm__("r12"), c2 __asm__("lr");
    __asm__ volatile("ldmia %0!, {r3, r12, lr}" : "+r"(*k), "=&r"(c0), "=&r"(c1), "=&r"(c2));
    const int32_t c[] = {c0, c1, c2};
    return estimesh_mac(estimesh_mac(estimesh_mac(sum, c[0], v0), c[1], v1), c[2], v2);
}

#endif
