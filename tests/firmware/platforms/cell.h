/* Precedes the device's side of hil in each cell of the matrix, and adds to its self-test what no
 * step shows: the conversions from units. NAME(x) and MACRO(x) give the node's symbols. */
static bool conversions_hold(void)
{
    /* Quiet and signalling NaNs and infinities, from bits that the compiler cannot know. */
    static volatile const uint32_t patterns[] = {0x7FC00000u, 0xFF800001u, 0x7F800000u, 0xFF800000u};
    volatile size_t outside = MACRO(SENSORS);
    volatile float usual = (float)USUAL;
    bool good = true;

    for (size_t i = 0; i < 4; i++) {
        union {
            uint32_t bits;
            float value;
        } given = {patterns[i]};
#if FIXED
        good = good && NAME(sensor_from_real)(0, given.value) == MACRO(MISSED);
        good = good && NAME(sensor_from_float)(0, given.value) == MACRO(MISSED);
#else
        NAME(t) node;
        NAME(signal_t) y[MACRO(SENSORS)], u[MACRO(INPUTS)] = {0}, z[MACRO(OUTPUTS)];
        for (size_t sensor = 0; sensor < MACRO(SENSORS); sensor++) {
            y[sensor] = NAME(sensor_from_real)(sensor, given.value);
        }
        NAME(init)(&node);
        good = good && (NAME(step)(&node, y, u, z) & ESTIMESH_SAMPLE_MISSED) != 0;
#endif
    }
#if FIXED
    good = good && NAME(sensor_from_real)(0, usual) == COUNTS;
    good = good && NAME(sensor_from_real)(outside, usual) == MACRO(MISSED);
#endif
    return good;
}
