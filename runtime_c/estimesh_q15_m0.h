/* estimesh runtime: q15 sums on the Cortex-M0, which loads words faster than signed halves.
 * Tables hold one coefficient per word here. The sums are exact, so the bits do not change. */
#ifndef ESTIMESH_Q15_M0_H
#define ESTIMESH_Q15_M0_H

#define ESTIMESH_HAS_DOT2
#define ESTIMESH_WIDE_TABLES

typedef int32_t estimesh_coefficient_t;

/* Tables are constant, so the compiler need not be told that this reads memory. */
ESTIMESH_INLINE int32_t estimesh_dot2(int32_t sum, const int32_t **k, int v0, int v1)
{
    int32_t total = sum;
    if (__builtin_constant_p(sum) && (sum == 0)) {
        register int32_t first __asm__("r2");
        __asm__ volatile(".syntax unified\n\t"
                         "ldmia %1!, {r2, r3}\n\t"
                         "muls r2, %2, r2\n\t"
                         "muls r3, %3, r3\n\t"
                         "add r2, r3"
                         : "=&l"(first), "+&l"(*k)
                         : "l"(v0), "l"(v1)
                         : "r3", "cc");
        return first;
    }
    __asm__ volatile(".syntax unified\n\t"
                     "ldmia %1!, {r2, r3}\n\t"
                     "muls r2, %2, r2\n\t"
                     "muls r3, %3, r3\n\t"
                     "add %0, r2\n\t"
                     "add %0, r3"
                     : "+r"(total), "+&l"(*k)
                     : "l"(v0), "l"(v1)
                     : "r2", "r3", "cc");
    return total;
}

/* base + (sum >> shift) + the last bit shifted out. */
ESTIMESH_INLINE int32_t estimesh_add_rounded(int base, int32_t sum, unsigned shift)
{
    int32_t result = sum;
    __asm__(".syntax unified\n\tasrs %0, %0, %2\n\tadcs %0, %0, %1"
            : "+&l"(result)
            : "l"(base), "i"(shift)
            : "cc");
    return result;
}

#endif
