/* estimesh runtime: q31 sums on a core with no 64-bit product, such as the Cortex-M0.
 *
 * With c = 2^8 ch + cl and v = 2^16 vh + vl, the four partial products are summed apart. The
 * generator keeps the sum of |ch| below 2^15 and a row within 127 terms, so each part fits 32 bits
 * and the total is exact. Define ESTIMESH_NO_LONG_MULTIPLY to use this on another core.
 */
#ifndef ESTIMESH_Q31_M0_H
#define ESTIMESH_Q31_M0_H

typedef struct {
    int32_t hh; /* ch vh, in units of 2^24 */
    int32_t lh; /* cl vh, 2^16 */
    int32_t hl; /* ch vl, 2^8 */
    int32_t ll; /* cl vl, 1 */
} estimesh_sum_t;

/* The start of a sum that is to be rounded to nearest by `shift`. */
ESTIMESH_INLINE estimesh_sum_t estimesh_half(unsigned shift)
{
    estimesh_sum_t sum;
    sum.hh = (shift > 24u) ? (int32_t)((uint32_t)1u << (shift - 25u)) : 0;
    sum.lh = 0;
    sum.hl = 0;
    sum.ll = (shift > 24u) ? 0 : (int32_t)(((uint32_t)1u << shift) >> 1);
    return sum;
}

ESTIMESH_INLINE estimesh_sum_t estimesh_mac(estimesh_sum_t sum, int32_t c, int32_t v)
{
    estimesh_sum_t next;
    next.hh = sum.hh + ((c >> 8) * (v >> 16));
    next.lh = sum.lh + ((c & 0xFF) * (v >> 16));
    next.hl = sum.hl + ((c >> 8) * (v & 0xFFFF));
    next.ll = sum.ll + ((c & 0xFF) * (v & 0xFFFF));
    return next;
}

/* base + (sum >> shift), saturated. */
ESTIMESH_INLINE int32_t estimesh_finish(int32_t base, estimesh_sum_t sum, unsigned shift,
                                        bool *clipped)
{
    const int64_t total = ((((((int64_t)sum.hh * 256) + sum.lh) * 256) + sum.hl) * 256) + sum.ll;
    return estimesh_saturate((int64_t)base + (total >> shift), clipped);
}

#endif
