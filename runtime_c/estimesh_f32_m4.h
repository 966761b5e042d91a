/* estimesh runtime: f32 on the Cortex-M4's FPU, which loads n coefficients in n + 1 cycles.
 *
 * It has no use for VMLA, which takes three cycles where a product and a sum take two. A batch of
 * products comes before its sums, since a result can be used only one cycle later.
 */
#ifndef ESTIMESH_F32_M4_H
#define ESTIMESH_F32_M4_H

#define ESTIMESH_HAS_PRODUCTS

/* Volatile, which keeps the products in their order. */
ESTIMESH_INLINE float estimesh_vmul(float c, float v)
{
    float product;
    __asm__ volatile("vmul.f32 %0, %1, %2" : "=t"(product) : "t"(c), "t"(v));
    return product;
}

/* Tables are constant, so the compiler need not be told that the loads below read memory. */

ESTIMESH_INLINE void estimesh_products2(float *p, const float **k, float v0, float v1)
{
    register float c0 __asm__("s0"), c1 __asm__("s1");
    __asm__ volatile("vldmia %0!, {s0-s1}" : "+r"(*k), "=t"(c0), "=t"(c1));
    const float c[] = {c0, c1};
    p[0] = estimesh_vmul(c[0], v0);
    p[1] = estimesh_vmul(c[1], v1);
}

ESTIMESH_INLINE void estimesh_products3(float *p, const float **k, float v0, float v1, float v2)
{
    register float c0 __asm__("s0"), c1 __asm__("s1"), c2 __asm__("s2");
    __asm__ volatile("vldmia %0!, {s0-s2}" : "+r"(*k), "=t"(c0), "=t"(c1), "=t"(c2));
    const float c[] = {c0, c1, c2};
    p[0] = estimesh_vmul(c[0], v0);
    p[1] = estimesh_vmul(c[1], v1);
    p[2] = estimesh_vmul(c[2], v2);
}

ESTIMESH_INLINE void estimesh_products4(float *p, const float **k, float v0, float v1, float v2,
                                        float v3)
{
    register float c0 __asm__("s0"), c1 __asm__("s1"), c2 __asm__("s2");
    register float c3 __asm__("s3");
    __asm__ volatile("vldmia %0!, {s0-s3}"
                     : "+r"(*k), "=t"(c0), "=t"(c1), "=t"(c2), "=t"(c3));
    const float c[] = {c0, c1, c2, c3};
    p[0] = estimesh_vmul(c[0], v0);
    p[1] = estimesh_vmul(c[1], v1);
    p[2] = estimesh_vmul(c[2], v2);
    p[3] = estimesh_vmul(c[3], v3);
}

ESTIMESH_INLINE void estimesh_products5(float *p, const float **k, float v0, float v1, float v2,
                                        float v3, float v4)
{
    register float c0 __asm__("s0"), c1 __asm__("s1"), c2 __asm__("s2");
    register float c3 __asm__("s3"), c4 __asm__("s4");
    __asm__ volatile("vldmia %0!, {s0-s4}"
                     : "+r"(*k), "=t"(c0), "=t"(c1), "=t"(c2), "=t"(c3), "=t"(c4));
    const float c[] = {c0, c1, c2, c3, c4};
    p[0] = estimesh_vmul(c[0], v0);
    p[1] = estimesh_vmul(c[1], v1);
    p[2] = estimesh_vmul(c[2], v2);
    p[3] = estimesh_vmul(c[3], v3);
    p[4] = estimesh_vmul(c[4], v4);
}

ESTIMESH_INLINE void estimesh_products6(float *p, const float **k, float v0, float v1, float v2,
                                        float v3, float v4, float v5)
{
    register float c0 __asm__("s0"), c1 __asm__("s1"), c2 __asm__("s2");
    register float c3 __asm__("s3"), c4 __asm__("s4"), c5 __asm__("s5");
    __asm__ volatile("vldmia %0!, {s0-s5}"
                     : "+r"(*k), "=t"(c0), "=t"(c1), "=t"(c2), "=t"(c3), "=t"(c4), "=t"(c5));
    const float c[] = {c0, c1, c2, c3, c4, c5};
    p[0] = estimesh_vmul(c[0], v0);
    p[1] = estimesh_vmul(c[1], v1);
    p[2] = estimesh_vmul(c[2], v2);
    p[3] = estimesh_vmul(c[3], v3);
    p[4] = estimesh_vmul(c[4], v4);
    p[5] = estimesh_vmul(c[5], v5);
}

#endif
