/* estimesh runtime: portable fixed-point sums, wherever a core's header has not brought its own.
 *
 * estimesh_dotN adds the next N coefficients at *k, times N values, and moves *k on.
 * A format's header defines estimesh_mac and the types, and then includes this one.
 */
#ifndef ESTIMESH_DOT_H
#define ESTIMESH_DOT_H

#ifndef ESTIMESH_WIDE_TABLES
typedef estimesh_value_t estimesh_coefficient_t;
#endif

#ifndef ESTIMESH_HAS_DOT1
ESTIMESH_INLINE estimesh_sum_t estimesh_dot1(estimesh_sum_t sum, const estimesh_coefficient_t **k,
                                             estimesh_operand_t v0)
{
    const estimesh_coefficient_t *c = *k;
    *k = &c[1];
    return estimesh_mac(sum, ESTIMESH_READ(c[0]), v0);
}
#endif

#ifndef ESTIMESH_HAS_DOT2
ESTIMESH_INLINE estimesh_sum_t estimesh_dot2(estimesh_sum_t sum, const estimesh_coefficient_t **k,
                                             estimesh_operand_t v0, estimesh_operand_t v1)
{
    return estimesh_dot1(estimesh_dot1(sum, k, v0), k, v1);
}
#endif

#ifndef ESTIMESH_HAS_DOT3
ESTIMESH_INLINE estimesh_sum_t estimesh_dot3(estimesh_sum_t sum, const estimesh_coefficient_t **k,
                                             estimesh_operand_t v0, estimesh_operand_t v1,
                                             estimesh_operand_t v2)
{
    return estimesh_dot1(estimesh_dot2(sum, k, v0, v1), k, v2);
}
#endif

#ifndef ESTIMESH_HAS_DOT4
ESTIMESH_INLINE estimesh_sum_t estimesh_dot4(estimesh_sum_t sum, const estimesh_coefficient_t **k,
                                             estimesh_operand_t v0, estimesh_operand_t v1,
                                             estimesh_operand_t v2, estimesh_operand_t v3)
{
    return estimesh_dot2(estimesh_dot2(sum, k, v0, v1), k, v2, v3);
}
#endif

/* The same for the first n values of an array, in a loop. */
ESTIMESH_INLINE estimesh_sum_t estimesh_dot(estimesh_sum_t sum, const estimesh_coefficient_t **k,
                                            const estimesh_value_t *values, size_t n)
{
    estimesh_sum_t total = sum;
    const estimesh_value_t *v = values;
    ESTIMESH_KEEP_LOOP
    for (size_t left = n / 4u; left != 0u; left--) {
        total = estimesh_dot4(total, k, v[0], v[1], v[2], v[3]);
        v = &v[4];
    }
    if ((n & 2u) != 0u) {
        total = estimesh_dot2(total, k, v[0], v[1]);
        v = &v[2];
    }
    if ((n & 1u) != 0u) {
        total = estimesh_dot1(total, k, v[0]);
        if (sizeof(estimesh_coefficient_t) == 2u) {
            *k = &(*k)[1]; /* a zero pads an odd run of q15 coefficients to whole words */
        }
    }
    return total;
}

#endif
