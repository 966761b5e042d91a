/* estimesh runtime: portable sums of products, for a format whose header defines estimesh_mac.
 *
 * estimesh_dotN adds the next N coefficients at *k, times v[0] to v[N - 1], and moves *k on.
 */
#ifndef ESTIMESH_DOT_H
#define ESTIMESH_DOT_H

ESTIMESH_INLINE estimesh_sum_t estimesh_dot2(estimesh_sum_t sum, const estimesh_value_t **k,
                                             const estimesh_value_t *v)
{
    const estimesh_value_t *c = *k;
    *k = &c[2];
    return estimesh_mac(estimesh_mac(sum, c[0], v[0]), c[1], v[1]);
}

ESTIMESH_INLINE estimesh_sum_t estimesh_dot4(estimesh_sum_t sum, const estimesh_value_t **k,
                                             const estimesh_value_t *v)
{
    return estimesh_dot2(estimesh_dot2(sum, k, v), k, &v[2]);
}

ESTIMESH_INLINE estimesh_sum_t estimesh_dot8(estimesh_sum_t sum, const estimesh_value_t **k,
                                             const estimesh_value_t *v)
{
    return estimesh_dot4(estimesh_dot4(sum, k, v), k, &v[4]);
}

#endif
