/* estimesh runtime: what both float formats share. A format's header includes it last. */
#ifndef ESTIMESH_PRODUCTS_H
#define ESTIMESH_PRODUCTS_H

/* The next coefficient at *k times v. It moves *k on. */
ESTIMESH_INLINE estimesh_value_t estimesh_times(const estimesh_value_t **k, estimesh_value_t v)
{
    const estimesh_value_t *c = *k;
    *k = &c[1];
    return estimesh_product(ESTIMESH_READ(c[0]), v);
}

/* estimesh_productsN writes the next N coefficients, each times its value, to p. */
#ifndef ESTIMESH_HAS_PRODUCTS
ESTIMESH_INLINE void estimesh_products2(estimesh_value_t *p, const estimesh_value_t **k,
                                        estimesh_value_t v0, estimesh_value_t v1)
{
    p[0] = estimesh_times(k, v0);
    p[1] = estimesh_times(k, v1);
}

ESTIMESH_INLINE void estimesh_products3(estimesh_value_t *p, const estimesh_value_t **k,
                                        estimesh_value_t v0, estimesh_value_t v1,
                                        estimesh_value_t v2)
{
    estimesh_products2(p, k, v0, v1);
    p[2] = estimesh_times(k, v2);
}

ESTIMESH_INLINE void estimesh_products4(estimesh_value_t *p, const estimesh_value_t **k,
                                        estimesh_value_t v0, estimesh_value_t v1,
                                        estimesh_value_t v2, estimesh_value_t v3)
{
    estimesh_products3(p, k, v0, v1, v2);
    p[3] = estimesh_times(k, v3);
}

ESTIMESH_INLINE void estimesh_products5(estimesh_value_t *p, const estimesh_value_t **k,
                                        estimesh_value_t v0, estimesh_value_t v1,
                                        estimesh_value_t v2, estimesh_value_t v3,
                                        estimesh_value_t v4)
{
    estimesh_products4(p, k, v0, v1, v2, v3);
    p[4] = estimesh_times(k, v4);
}

ESTIMESH_INLINE void estimesh_products6(estimesh_value_t *p, const estimesh_value_t **k,
                                        estimesh_value_t v0, estimesh_value_t v1,
                                        estimesh_value_t v2, estimesh_value_t v3,
                                        estimesh_value_t v4, estimesh_value_t v5)
{
    estimesh_products5(p, k, v0, v1, v2, v3, v4);
    p[5] = estimesh_times(k, v5);
}
#endif

/* sum + the next n coefficients times the first n values of an array, in a loop. */
ESTIMESH_INLINE estimesh_value_t estimesh_dot(estimesh_value_t sum, const estimesh_value_t **k,
                                              const estimesh_value_t *values, size_t n)
{
    estimesh_value_t total = sum;
    estimesh_value_t p[3];
    const estimesh_value_t *v = values;
    ESTIMESH_KEEP_LOOP
    for (size_t left = n / 3u; left != 0u; left--) {
        estimesh_products3(p, k, v[0], v[1], v[2]);
        total = ((total + p[0]) + p[1]) + p[2];
        v = &v[3];
    }
    if ((n % 3u) == 2u) {
        estimesh_products2(p, k, v[0], v[1]);
        total = (total + p[0]) + p[1];
    }
    if ((n % 3u) == 1u) {
        total += estimesh_times(k, v[0]);
    }
    return total;
}

/* Whether the size of a value is at most `limit`. That of NaN is not. */
ESTIMESH_INLINE bool estimesh_within(estimesh_value_t value, estimesh_value_t limit)
{
    return estimesh_size(value) <= estimesh_size(limit);
}

/* Whether it is larger. That of NaN is not, either. */
ESTIMESH_INLINE bool estimesh_beyond(estimesh_value_t value, estimesh_value_t limit)
{
    return !estimesh_within(value, limit) && (estimesh_size(value) <= ESTIMESH_INFINITE_SIZE);
}

ESTIMESH_INLINE bool estimesh_all_finite(const estimesh_value_t *values, size_t n)
{
    bool finite = true;
    for (size_t i = 0u; finite && (i < n); i++) {
        finite = estimesh_finite(values[i]);
    }
    return finite;
}

/* A quick test of many values: the tally is finite only if each of them is. A sum is the cheapest
 * tally on an FPU. Without one it is the value of the largest size. */
ESTIMESH_INLINE estimesh_value_t estimesh_tally(estimesh_value_t tally, estimesh_value_t value)
{
#ifdef ESTIMESH_SOFT_FLOAT
    return estimesh_within(value, tally) ? tally : value;
#else
    return tally + value;
#endif
}

/* A value of a short frame: the nearest count, or the limit. */
ESTIMESH_INLINE int16_t estimesh_narrow(estimesh_value_t value, estimesh_flag_t *clipped)
{
    int32_t result;
    if (ESTIMESH_RARELY(!estimesh_within(value, (estimesh_value_t)INT16_MAX))) {
        /* Some cores compare NaN as infinity, so rule it out by its bits. */
        const bool number = estimesh_size(value) <= ESTIMESH_INFINITE_SIZE;
        result = (number && (value > (estimesh_value_t)0)) ? INT16_MAX : -INT16_MAX;
        *clipped = ESTIMESH_SATURATED;
    } else {
        const estimesh_value_t positive = estimesh_add(value, (estimesh_value_t)32768.5f);
        result = (int32_t)positive - 32768;
    }
    return (int16_t)result;
}

#endif
