/* estimesh runtime: little-endian fields at any address, and their CRC. */
#ifndef ESTIMESH_BYTES_H
#define ESTIMESH_BYTES_H

#include "estimesh_compiler.h"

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

/* The remainder of bits * x^16 over x^16 + x^12 + x^5 + 1. The quotient is bits / (1 + f), with
 * f = x^-4 + x^-11 + x^-16, and to 32 places 1 / (1 + f) = (1 + f) (1 + f^2) (1 + f^4). */
ESTIMESH_INLINE uint16_t estimesh_remainder(uint32_t bits)
{
    uint32_t quotient = bits ^ (bits >> 4) ^ (bits >> 11) ^ (bits >> 16);
    quotient ^= (quotient >> 8) ^ (quotient >> 22);
    quotient ^= quotient >> 16;
    return (uint16_t)((quotient << 12) ^ (quotient << 5) ^ quotient);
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
    uint16_t sum = crc;
    size_t i = 0u;
    for (; (length - i) >= 4u; i += 4u) {
        const uint32_t word = ((uint32_t)data[i] << 24) | ((uint32_t)data[i + 1u] << 16) |
                              ((uint32_t)data[i + 2u] << 8) | (uint32_t)data[i + 3u];
        sum = estimesh_remainder(word ^ ((uint32_t)sum << 16));
    }
    if ((length - i) >= 2u) {
        sum = estimesh_remainder((((uint32_t)data[i] << 8) | (uint32_t)data[i + 1u]) ^ sum);
        i += 2u;
    }
    if (i < length) {
        const uint16_t rest = estimesh_remainder(((uint32_t)sum >> 8) ^ (uint32_t)data[i]);
        sum = (uint16_t)((uint16_t)(sum << 8) ^ rest);
    }
    return sum;
#endif
}

#endif
