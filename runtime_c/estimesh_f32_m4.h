/* estimesh runtime: f32 sums of products on the Cortex-M4's FPU.
 * VMLA rounds the product and then the sum, unlike VFMA, so the bits are the portable code's. */
#ifndef ESTIMESH_F32_M4_H
#define ESTIMESH_F32_M4_H

ESTIMESH_INLINE float estimesh_mac(float sum, float c, float v)
{
    __asm__("vmla.f32 %0, %1, %2" : "+t"(sum) : "t"(c), "t"(v));
    return sum;
}

/* The coefficients are constants, so the compiler need not be told that these read memory. */
ESTIMESH_INLINE float estimesh_dot2(float sum, const float **k, const float *v)
{
    __asm__("vldmia %1!, {s0-s1}\n\t"
            "vmla.f32 %0, s0, %2\n\t"
            "vmla.f32 %0, s1, %3"
            : "+&t"(sum), "+r"(*k)
            : "t"(v[0]), "t"(v[1])
            : "s0", "s1");
    return sum;
}

ESTIMESH_INLINE float estimesh_dot4(float sum, const float **k, const float *v)
{
    __asm__("vldmia %1!, {s0-s3}\n\t"
            "vmla.f32 %0, s0, %2\n\t"
            "vmla.f32 %0, s1, %3\n\t"
            "vmla.f32 %0, s2, %4\n\t"
            "vmla.f32 %0, s3, %5"
            : "+&t"(sum), "+r"(*k)
            : "t"(v[0]), "t"(v[1]), "t"(v[2]), "t"(v[3])
            : "s0", "s1", "s2", "s3");
    return sum;
}

ESTIMESH_INLINE float estimesh_dot8(float sum, const float **k, const float *v)
{
    return estimesh_dot4(estimesh_dot4(sum, k, v), k, &v[4]);
}

#endif
