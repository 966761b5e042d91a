/* estimesh runtime: q31 on the Cortex-M4, with multi-register loads and saturating instructions.
 * The sums are exact, so the bits are the portable code's. */
#ifndef ESTIMESH_Q31_M4_H
#define ESTIMESH_Q31_M4_H

#define ESTIMESH_HAS_DOT1
#define ESTIMESH_HAS_DOT2
#define ESTIMESH_HAS_DOT3
#define ESTIMESH_HAS_DOT4
#define ESTIMESH_HAS_DOT8

/* A sum as two operands, since a compiler may insist on neighbouring registers for one. */
typedef union {
    int64_t whole;
    int32_t half[2];
} estimesh_halves_t;
#define ESTIMESH_SUM(sum) [low] "+&r"((sum).half[0]), [high] "+&r"((sum).half[1])

ESTIMESH_INLINE int32_t estimesh_subtract(int32_t a, int32_t b, bool *clipped)
{
    int32_t result;
    (void)clipped;
    __asm__ volatile("qsub %0, %1, %2" : "=r"(result) : "r"(a), "r"(b));
    return result;
}

/* base + (sum >> shift), saturated. */
ESTIMESH_INLINE int32_t estimesh_finish(int32_t base, int64_t sum, unsigned shift, bool *clipped)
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

/* Tables are constant, so the compiler need not be told that the loads from them read memory. */

ESTIMESH_INLINE int64_t estimesh_dot1(int64_t sum, const int32_t **k, const int32_t *v)
{
    int32_t c;
    __asm__ volatile("ldr %1, [%0], #4" : "+r"(*k), "=r"(c));
    return estimesh_mac(sum, c, v[0]);
}

ESTIMESH_INLINE int64_t estimesh_dot2(int64_t sum, const int32_t **k, const int32_t *v)
{
    estimesh_halves_t total = {sum};
    __asm__ volatile("ldmia %[k]!, {r12, lr}\n\t"
                     "smlal %[low], %[high], r12, %3\n\t"
                     "smlal %[low], %[high], lr, %4"
                     : ESTIMESH_SUM(total), [k] "+&r"(*k)
                     : "r"(v[0]), "r"(v[1])
                     : "r12", "lr");
    return total.whole;
}

ESTIMESH_INLINE int64_t estimesh_dot3(int64_t sum, const int32_t **k, const int32_t *v)
{
    estimesh_halves_t total = {sum};
    __asm__ volatile("ldmia %[k]!, {r8, r12, lr}\n\t"
                     "smlal %[low], %[high], r8, %3\n\t"
                     "smlal %[low], %[high], r12, %4\n\t"
                     "smlal %[low], %[high], lr, %5"
                     : ESTIMESH_SUM(total), [k] "+&r"(*k)
                     : "r"(v[0]), "r"(v[1]), "r"(v[2])
                     : "r8", "r12", "lr");
    return total.whole;
}

/* Four terms with both factors read from memory; `step` is "!" to move the vector's pointer on. */
#define ESTIMESH_FOUR_TERMS(step)              \
    "ldmia %[k]!, {r3, r4, r5, r6}\n\t"        \
    "ldmia %3" step ", {r8, r10, r12, lr}\n\t" \
    "smlal %[low], %[high], r3, r8\n\t"        \
    "smlal %[low], %[high], r4, r10\n\t"       \
    "smlal %[low], %[high], r5, r12\n\t"       \
    "smlal %[low], %[high], r6, lr\n\t"

ESTIMESH_INLINE int64_t estimesh_dot4(int64_t sum, const int32_t **k, const int32_t *v)
{
    estimesh_halves_t total = {sum};
    __asm__ volatile(ESTIMESH_FOUR_TERMS("")
                     : ESTIMESH_SUM(total), [k] "+&r"(*k)
                     : "r"(v)
                     : "r3", "r4", "r5", "r6", "r8", "r10", "r12", "lr", "memory");
    return total.whole;
}

ESTIMESH_INLINE int64_t estimesh_dot8(int64_t sum, const int32_t **k, const int32_t *v)
{
    estimesh_halves_t total = {sum};
    const int32_t *next = v;
    __asm__ volatile(ESTIMESH_FOUR_TERMS("!") ESTIMESH_FOUR_TERMS("!")
                     : ESTIMESH_SUM(total), [k] "+&r"(*k), "+&r"(next)
                     :
                     : "r3", "r4", "r5", "r6", "r8", "r10", "r12", "lr", "memory");
    return total.whole;
}

#endif
