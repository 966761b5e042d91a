/* estimesh runtime: q15 on the Cortex-M4, whose SMLAD multiplies and adds two pairs at once.
 * The sums are exact, so the bits are the portable code's. Tables and vectors are word-aligned,
 * and a run of terms starts at an even index. */
#ifndef ESTIMESH_Q15_M4_H
#define ESTIMESH_Q15_M4_H

#define ESTIMESH_HAS_DOT2
#define ESTIMESH_HAS_DOT4
#define ESTIMESH_HAS_DOT8
#define ESTIMESH_ALIGNED __attribute__((aligned(4)))

typedef uint32_t __attribute__((may_alias)) estimesh_pair_t;

ESTIMESH_INLINE int32_t estimesh_mac(int32_t sum, int16_t c, int16_t v)
{
    int32_t total;
    __asm__("smlabb %0, %1, %2, %3" : "=r"(total) : "r"((uint32_t)(uint16_t)c), "r"(v), "r"(sum));
    return total;
}

ESTIMESH_INLINE int16_t estimesh_saturate(int32_t value, bool *clipped)
{
    int32_t result;
    (void)clipped;
    __asm__ volatile("ssat %0, #16, %1" : "=r"(result) : "r"(value));
    return (int16_t)result;
}

/* The coefficients are constants, so the compiler need not be told that these read memory. */
ESTIMESH_INLINE int32_t estimesh_dot2(int32_t sum, const int16_t **k, const int16_t *v)
{
    const estimesh_pair_t *pairs = (const estimesh_pair_t *)(const void *)v;
    __asm__("ldr r12, [%1], #4\n\t"
            "smlad %0, r12, %2, %0"
            : "+&r"(sum), "+&r"(*k)
            : "r"(pairs[0])
            : "r12");
    return sum;
}

ESTIMESH_INLINE int32_t estimesh_dot4(int32_t sum, const int16_t **k, const int16_t *v)
{
    const estimesh_pair_t *pairs = (const estimesh_pair_t *)(const void *)v;
    __asm__("ldmia %1!, {r12, lr}\n\t"
            "smlad %0, r12, %2, %0\n\t"
            "smlad %0, lr, %3, %0"
            : "+&r"(sum), "+&r"(*k)
            : "r"(pairs[0]), "r"(pairs[1])
            : "r12", "lr");
    return sum;
}

ESTIMESH_INLINE int32_t estimesh_dot8(int32_t sum, const int16_t **k, const int16_t *v)
{
    __asm__("ldmia %1!, {r2, r3, r4, r5}\n\t"
            "ldmia %2, {r6, r8, r12, lr}\n\t"
            "smlad %0, r2, r6, %0\n\t"
            "smlad %0, r3, r8, %0\n\t"
            "smlad %0, r4, r12, %0\n\t"
            "smlad %0, r5, lr, %0"
            : "+&r"(sum), "+&r"(*k)
            : "r"(v)
            : "r2", "r3", "r4", "r5", "r6", "r8", "r12", "lr", "memory");
    return sum;
}

#endif
