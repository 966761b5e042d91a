/* estimesh runtime: little-endian fields at any address, and their CRC. */
#ifndef ESTIMESH_BYTES_H
#define ESTIMESH_BYTES_H

#include "estimesh_compiler.h"

#if defined(ESTIMESH_CORTEX_M4) && defined(__ARM_FEATURE_UNALIGNED)
/* The core reads and writes them whole, which not every compiler sees by itself. */
typedef struct __attribute__((packed, may_alias)) {
    uint16_t value;
} estimesh_field16_t;

typedef struct __attribute__((packed, may_alias)) {
    uint32_t value;
} estimesh_field32_t;

ESTIMESH_INLINE uint16_t estimesh_get16(const uint8_t *bytes)
{
    return ((const estimesh_field16_t *)(const void *)bytes)->value;
}

ESTIMESH_INLINE uint32_t estimesh_get32(const uint8_t *bytes)
{
    return ((const estimesh_field32_t *)(const void *)bytes)->value;
}

ESTIMESH_INLINE void estimesh_put16(uint8_t *bytes, uint16_t value)
{
    ((estimesh_field16_t *)(void *)bytes)->value = value;
}

ESTIMESH_INLINE void estimesh_put32(uint8_t *bytes, uint32_t value)
{
    ((estimesh_field32_t *)(void *)bytes)->value = value;
}
#else
ESTIMESH_INLINE uint16_t estimesh_get16(const uint8_t *bytes)
{
    return (uint16_t)((uint16_t)bytes[0] | (uint16_t)((uint16_t)bytes[1] << 8));
}

ESTIMESH_INLINE uint32_t estimesh_get32(const uint8_t *bytes)
{
    return (uint32_t)estimesh_get16(bytes) | ((uint32_t)estimesh_get16(&bytes[2]) << 16);
}

ESTIMESH_INLINE void estimesh_put16(uint8_t *bytes, uint16_t value)
{
    bytes[0] = (uint8_t)value;
    bytes[1] = (uint8_t)(value >> 8);
}

ESTIMESH_INLINE void estimesh_put32(uint8_t *bytes, uint32_t value)
{
    estimesh_put16(bytes, (uint16_t)value);
    estimesh_put16(&bytes[2], (uint16_t)(value >> 16));
}
#endif

/* The Cortex-M0 reads a 16-bit field whole only at an even address. So the short paths take only
 * frames that start on one, and tell the compiler so. */
#ifdef ESTIMESH_CORTEX_M0
#define ESTIMESH_HANDY(frame) (((uintptr_t)(frame) << 31) == 0u)
#define ESTIMESH_AS_HANDY(frame) __builtin_assume_aligned((frame), 2)
#else
#define ESTIMESH_HANDY(frame) true
#define ESTIMESH_AS_HANDY(frame) (frame)
#endif

/* The same bytes in the other order, in which the CRC takes them. */
ESTIMESH_INLINE uint32_t estimesh_reversed(uint32_t bits)
{
#if defined(ESTIMESH_CORTEX_M4) || defined(ESTIMESH_CORTEX_M0)
    uint32_t result;
    __asm__("rev %0, %1" : "=l"(result) : "l"(bits));
    return result;
#else
    return (bits << 24) | ((bits & 0xFF00u) << 8) | ((bits >> 8) & 0xFF00u) | (bits >> 24);
#endif
}

/* In its low half, the remainder of bits * x^16 over x^16 + x^12 + x^5 + 1. The quotient is
 * bits / (1 + f), with f = x^-4 + x^-11 + x^-16. To 32 places 1 / (1 + f) = (1 + f) (1 + f^2)
 * (1 + f^4). */
ESTIMESH_INLINE uint32_t estimesh_remainder(uint32_t bits)
{
    uint32_t quotient = bits ^ (bits >> 4) ^ (bits >> 11) ^ (bits >> 16);
    quotient ^= (quotient >> 8) ^ (quotient >> 22);
    quotient ^= quotient >> 16;
    return (quotient << 12) ^ (quotient << 5) ^ quotient;
}

/* The CRC, in the low half of `crc`, after four more bytes or two, given as a little-endian field. */
ESTIMESH_INLINE uint32_t estimesh_crc_add32(uint32_t crc, uint32_t field)
{
    return estimesh_remainder(estimesh_reversed(field) ^ (crc << 16));
}

ESTIMESH_INLINE uint32_t estimesh_crc_add16(uint32_t crc, uint32_t field)
{
    return estimesh_remainder((estimesh_reversed(field) ^ (crc << 16)) >> 16);
}

/* CRC-16/CCITT-FALSE, carried on from `crc`. Start with 0xFFFF. It needs no table. */
static inline uint16_t estimesh_crc16_bytes(uint16_t crc, const uint8_t *data, size_t length)
{
    uint16_t sum = crc;
    for (size_t i = 0u; i < length; i++) {
        uint16_t top = (uint16_t)((sum >> 8) ^ (uint16_t)data[i]);
        top ^= (uint16_t)(top >> 4);
        sum = (uint16_t)((uint16_t)(sum << 8) ^ (uint16_t)(top << 12) ^ (uint16_t)(top << 5) ^ top);
    }
    return sum;
}

/* The same, four bytes at a time where shifts are cheap. */
ESTIMESH_INLINE uint16_t estimesh_crc16(uint16_t crc, const uint8_t *data, size_t length)
{
#if defined(ESTIMESH_FOR_SIZE) || defined(__AVR__)
    return estimesh_crc16_bytes(crc, data, length);
#else
    uint32_t sum = crc;
    size_t i = length % 2u;
    if (i > 0u) {
        sum = (sum << 8) ^ estimesh_remainder((sum >> 8) ^ (uint32_t)data[0]);
    }
    ESTIMESH_UNROLL
    for (; (length - i) >= 4u; i += 4u) {
        sum = estimesh_crc_add32(sum, estimesh_get32(&data[i]));
    }
    if ((length - i) >= 2u) {
        sum = estimesh_crc_add16(sum, estimesh_get16(&data[i]));
    }
    return (uint16_t)sum;
#endif
}

#endif
