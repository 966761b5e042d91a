/* A freestanding compiler has no C library. CMSIS-DSP loads pairs of q15 values with memcpy, which
 * must become one instruction here as it does in a hosted build. */
#include <stddef.h>

#define memcpy __builtin_memcpy
#define memset __builtin_memset
