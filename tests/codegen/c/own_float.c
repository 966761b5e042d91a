/* Compares the runtime's f32 sums and products on the Cortex-M0 with the compiler's. */
#include "estimesh_f32.h"

static uint32_t next(uint32_t *state)
{
    *state ^= *state << 13;
    *state ^= *state >> 17;
    *state ^= *state << 5;
    return *state;
}

/* Runs of zeros and of ones make ties, carries and cancellation common. */
static float draw(uint32_t *state, uint32_t exponent)
{
    const uint32_t shape = next(state), noise = next(state);
    const uint32_t run = (UINT32_MAX >> (shape & 31)) << (shape >> 5 & 15);
    const uint32_t fractions[] = {noise, noise & ~run, noise | run, run};
    estimesh_bits_t view;
    view.bits = (shape & 0x80000000u) | (exponent & 0xFF) << 23;
    view.bits |= fractions[shape >> 9 & 3] & 0x7FFFFF;
    return view.value;
}

static int differ(float a, float b)
{
    const estimesh_bits_t first = {a}, second = {b};
    return first.bits != second.bits && !(a != a && b != b);
}

/* How many results differ. */
int compare(uint32_t state, int rounds)
{
    int wrong = 0;
    while (rounds--) {
        const uint32_t exponent = next(&state), spreads[] = {255, 1, 3, 31};
        const float a = draw(&state, exponent);
        const float b = draw(&state, exponent - (exponent >> 8 & spreads[rounds & 3]));
        const float sum = a + b, product = a * b;
        wrong += differ(estimesh_add(a, b), sum) + differ(estimesh_add(b, a), sum);
        wrong += differ(estimesh_product(a, b), product) + differ(estimesh_product(b, a), product);
    }
    return wrong;
}
