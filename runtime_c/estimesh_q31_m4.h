/* estimesh runtime: q31 sums of products on the Cortex-M4, with multi-register loads.
 * The sums are exact, so the bits are the portable code's. */
#ifndef ESTIMESH_Q31_M4_H
#define ESTIMESH_Q31_M4_H

ESTIMESH_INLINE int32_t estimesh_subtract(int32_t a, int32_t b, bool *clipped)
{
    int32_t result;
    (void)clipped;
    __asm__ volatile("qsub %0, %1, %2" : "=r"(result) : "r"(a), "r"(b));
    return result;
}

/* The coefficients are constants, so the compiler need not be told that these read memory. */
ESTIMESH_INLINE int64_t estimesh_dot2(int64_t sum, const int32_t **k, const int32_t *v)
{
    __asm__("ldmia %1!, {r12, lr}\n\t"
            "smlal %Q0, %R0, r12, %2\n\t"
            "smlal %Q0, %R0, lr, %3"
            : "+&r"(sum), "+&r"(*k)
            : "r"(v[0]), "r"(v[1])
            : "r12", "lr");
    return sum;
}

ESTIMESH_INLINE int64_t estimesh_dot4(int64_t sum, const int32_t **k, const int32_t *v)
{
    return estimesh_dot2(estimesh_dot2(sum, k, v), k, &v[2]);
}

ESTIMESH_INLINE int64_t estimesh_dot8(int64_t sum, const int32_t **k, const int32_t *v)
{
    return estimesh_dot4(estimesh_dot4(sum, k, v), k, &v[4]);
}

#endif
