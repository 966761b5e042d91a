/* estimesh runtime: q15 on the Cortex-M4, whose SMLAD multiplies and adds two pairs at once.
 * The sums are exact, so the bits are the portable code's. A run of terms starts on a word. */
#ifndef ESTIMESH_Q15_M4_H
#define ESTIMESH_Q15_M4_H

#define ESTIMESH_HAS_DOT2
#define ESTIMESH_HAS_DOT4
#define ESTIMESH_ALIGNED __attribute__((aligned(4)))

ESTIMESH_INLINE int32_t estimesh_mac(int32_t sum, int c, int v)
{
    int32_t total;
    __asm__("smlabb %0, %1, %2, %3" : "=r"(total) : "r"((uint32_t)(uint16_t)c), "r"(v), "r"(sum));
    return total;
}

ESTIMESH_INLINE int estimesh_saturate(int32_t value, estimesh_flag_t *clipped)
{
    int result;
    (void)clipped;
    __asm__ volatile("ssat %0, #16, %1" : "=r"(result) : "r"(value));
    if ((result < INT16_MIN) || (result > INT16_MAX)) {
        __builtin_unreachable();
    }
    return result;
}

/* base + (c v >> 32), rounded to nearest. A small c takes one instruction to make, and so does its
 * negative here. */
ESTIMESH_INLINE int32_t estimesh_add_high(int32_t base, int32_t c, int32_t v)
{
    int32_t result;
    if (c < 0) {
        __asm__("smmlsr %0, %1, %2, %3" : "=r"(result) : "r"(-c), "r"(v), "r"(base));
    } else {
        __asm__("smmlar %0, %1, %2, %3" : "=r"(result) : "r"(c), "r"(v), "r"(base));
    }
    return result;
}

/* sum + the low half of c times v0 + its high half times v1. */
ESTIMESH_INLINE int32_t estimesh_mac_pair(int32_t sum, uint32_t c, int v0, int v1)
{
    uint32_t pair = (uint32_t)(uint16_t)v0 | ((uint32_t)v1 << 16); /* one load, in a loop */
    int32_t total;
#ifndef ESTIMESH_FOR_SIZE
    __asm__("pkhbt %0, %1, %2, lsl #16" : "=r"(pair) : "r"(v0), "r"(v1));
#endif
    __asm__("smlad %0, %1, %2, %3" : "=r"(total) : "r"(c), "r"(pair), "r"(sum));
    return total;
}

/* Tables are constant, so the compiler need not be told that these read memory. */

ESTIMESH_INLINE int32_t estimesh_dot2(int32_t sum, const int16_t **k, int v0, int v1)
{
    uint32_t c;
    __asm__ volatile("ldr %1, [%0], #4" : "+r"(*k), "=&r"(c));
    return estimesh_mac_pair(sum, c, v0, v1);
}

ESTIMESH_INLINE int32_t estimesh_dot4(int32_t sum, const int16_t **k, int v0, int v1, int v2,
                                      int v3)
{
    uint32_t c0, c1;
    __asm__ volatile("ldrd %1, %2, [%0], #8" : "+r"(*k), "=&r"(c0), "=&r"(c1));
    return estimesh_mac_pair(estimesh_mac_pair(sum, c0, v0, v1), c1, v2, v3);
}

#endif
