/* estimesh runtime: one loop for every stage of a filter that is optimised for size. */
#ifndef ESTIMESH_ROWS_H
#define ESTIMESH_ROWS_H

/* Add the next n coefficients at *k, times v[0] to v[n - 1], and move *k on. */
ESTIMESH_INLINE estimesh_sum_t estimesh_dot(estimesh_sum_t start, const estimesh_value_t **k,
                                            const estimesh_value_t *v, size_t n)
{
    estimesh_sum_t sum = start;
    const estimesh_value_t *next = v;
    for (size_t left = n / 4u; left != 0u; left--) {
        sum = estimesh_dot4(sum, k, next);
        next = &next[4];
    }
    if ((n & 2u) != 0u) {
        sum = estimesh_dot2(sum, k, next);
        next = &next[2];
    }
    if ((n & 1u) != 0u) {
        sum = estimesh_mac(sum, **k, *next);
        *k = &(*k)[(sizeof(estimesh_value_t) == 2u) ? 2 : 1];
    }
    return sum;
}

/* target = base + [Ka Kb] [a; b], where `base` may be NULL for zeros, or the target itself.
 *
 * `shape` holds the number of rows, the lengths of a and of b, and in fixed point each row's shift.
 * `k` holds the rows of [Ka Kb]. In q15 a zero pads each odd part of a row, and `carry` is NULL or
 * has one entry per row. Returns whether a result was clipped.
 */
ESTIMESH_SHARED bool estimesh_rows(const uint8_t *shape, const estimesh_value_t *k,
                                   estimesh_value_t *target, const estimesh_value_t *base,
                                   const estimesh_value_t *a, const estimesh_value_t *b
#ifdef ESTIMESH_Q15_H
                                   ,
                                   int32_t *carry
#endif
)
{
    const size_t rows = shape[0];
    const size_t length_a = shape[1];
    const size_t length_b = shape[2];
    const estimesh_value_t *next = k;
    bool clipped = false;
    for (size_t i = 0u; i < rows; i++) {
#if defined(ESTIMESH_Q15_H)
        estimesh_sum_t sum = (carry != NULL) ? carry[i] : estimesh_half(shape[3u + i]);
#elif defined(ESTIMESH_Q31_H)
        estimesh_sum_t sum = estimesh_half(shape[3u + i]);
#else
        estimesh_sum_t sum = ESTIMESH_EMPTY;
#endif
        sum = estimesh_dot(sum, &next, a, length_a);
        if (length_b != 0u) {
            sum = estimesh_dot(sum, &next, b, length_b);
        }
        const estimesh_value_t start = (base != NULL) ? base[i] : (estimesh_value_t)0;
#ifdef ESTIMESH_Q15_H
        if (carry != NULL) {
            carry[i] = estimesh_carry(sum, shape[3u + i]);
        }
#endif
#ifdef ESTIMESH_FIXED_H
        target[i] = estimesh_finish(start, sum, shape[3u + i], &clipped);
#else
        target[i] = start + sum;
#endif
    }
    return clipped;
}

#endif
