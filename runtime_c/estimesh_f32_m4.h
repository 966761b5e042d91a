/* estimesh runtime: f32 on the Cortex-M4's FPU, with multi-register loads.
 *
 * VMLA rounds the product and then the sum, unlike VFMA, so the bits are the portable code's.
 * The statements are volatile to keep rows apart: interleaved, they run out of registers.
 */
#ifndef ESTIMESH_F32_M4_H
#define ESTIMESH_F32_M4_H

#define ESTIMESH_HAS_DOT2
#define ESTIMESH_HAS_DOT3
#define ESTIMESH_HAS_DOT4

ESTIMESH_INLINE float estimesh_mac(float sum, float c, float v)
{
    float result = sum;
    if (__builtin_constant_p(sum < 1.0f) != 0) { /* the first term of a row */
        __asm__ volatile("vmul.f32 %0, %1, %2" : "=t"(result) : "t"(c), "t"(v));
        result += sum; /* nothing, when the sum is ESTIMESH_EMPTY */
    } else {
        __asm__ volatile("vmla.f32 %0, %1, %2" : "+t"(result) : "t"(c), "t"(v));
    }
    return result;
}

ESTIMESH_INLINE float estimesh_finish(float base, float sum)
{
    float result;
    __asm__ volatile("vadd.f32 %0, %1, %2" : "=t"(result) : "t"(base), "t"(sum));
    return result;
}

/* Tables are constant, so the compiler need not be told that the loads below read memory. */

ESTIMESH_INLINE float estimesh_dot2(float sum, const float **k, const float *v)
{
    register float c0 __asm__("s0"), c1 __asm__("s1");
    __asm__ volatile("vldmia %0!, {s0-s1}" : "+r"(*k), "=t"(c0), "=t"(c1));
    const float c[] = {c0, c1};
    return estimesh_mac(estimesh_mac(sum, c[0], v[0]), c[1], v[1]);
}

ESTIMESH_INLINE float estimesh_dot3(float sum, const float **k, const float *v)
{
    register float c0 __asm__("s0"), c1 __asm__("s1"), c2 __asm__("s2");
    __asm__ volatile("vldmia %0!, {s0-s2}" : "+r"(*k), "=t"(c0), "=t"(c1), "=t"(c2));
    const float c[] = {c0, c1, c2};
    return estimesh_mac(estimesh_mac(estimesh_mac(sum, c[0], v[0]), c[1], v[1]), c[2], v[2]);
}

ESTIMESH_INLINE float estimesh_dot4(float sum, const float **k, const float *v)
{
    register float c0 __asm__("s0"), c1 __asm__("s1"), c2 __asm__("s2"), c3 __asm__("s3");
    __asm__ volatile("vldmia %0!, {s0-s3}" : "+r"(*k), "=t"(c0), "=t"(c1), "=t"(c2), "=t"(c3));
    const float c[] = {c0, c1, c2, c3};
    const float half = estimesh_mac(estimesh_mac(sum, c[0], v[0]), c[1], v[1]);
    return estimesh_mac(estimesh_mac(half, c[2], v[2]), c[3], v[3]);
}

#endif
