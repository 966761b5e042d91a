/* Stands in for CMSIS-Core, which CMSIS-DSP's source package leaves out. Each intrinsic is the
 * core's own instruction wherever it has one. */
#ifndef CMSIS_COMPILER_H
#define CMSIS_COMPILER_H

#include <arm_acle.h>
#include <stdint.h>

#define __STATIC_INLINE static inline
#define __STATIC_FORCEINLINE static inline __attribute__((always_inline))
#define __ALIGNED(bytes) __attribute__((aligned(bytes)))
#define __WEAK __attribute__((weak))
#define __CLZ __clz
#define __ROR __ror

#ifdef __ARM_FEATURE_DSP
#define __SSAT __ssat
#define __QADD __qadd
#define __QSUB __qsub
#define __QADD16 __qadd16
#define __QSUB16 __qsub16
#define __SMLALD __smlald
#define __PKHBT(low, high, shift) \
    (((uint32_t)(low) & 0xFFFFu) | (((uint32_t)(high) << (shift)) & 0xFFFF0000u))
#else
__STATIC_FORCEINLINE int32_t __SSAT(int32_t value, uint32_t bits)
{
    const int32_t top = (int32_t)((1u << (bits - 1u)) - 1u);
    return value > top ? top : value < -top - 1 ? -top - 1 : value;
}
#endif

#endif
