/* estimesh runtime: COBS framing, for sending frames over a byte stream such as a UART.
 * A packet holds no zero byte but the one that ends it, so a receiver always finds the next start.
 */
#ifndef ESTIMESH_COBS_H
#define ESTIMESH_COBS_H

#include "estimesh.h"

/* The most bytes that estimesh_cobs_encode writes for `length` bytes of data. */
#define ESTIMESH_COBS_SIZE(length) ((length) + ((length) / 254u) + 2u)

/* A decoder's state. Start it with every field zero. */
typedef struct {
    size_t length; /* bytes decoded so far */
    uint8_t left;  /* data bytes before the next code byte */
    bool zero_due; /* whether the next code byte stands for a zero */
    bool too_long;
} estimesh_cobs_t;

/* Write a packet, with its closing zero, and return its length. The buffers must not overlap. */
static inline size_t estimesh_cobs_encode(const uint8_t *data, size_t length, uint8_t *packet)
{
    size_t code = 0u;
    size_t end = 1u;
    for (size_t i = 0u; i < length; i++) {
        if (data[i] != 0u) {
            packet[end] = data[i];
            end++;
        }
        if ((data[i] == 0u) || ((end - code) == 255u)) {
            packet[code] = (uint8_t)(end - code);
            code = end;
            end++;
        }
    }
    packet[code] = (uint8_t)(end - code);
    packet[end] = 0u;
    return end + 1u;
}

/* Feed one received byte. Returns the length of the data in `buffer` when a packet ends, else 0.
 * A packet that is cut short, or longer than `capacity`, is dropped. */
static inline size_t estimesh_cobs_push(estimesh_cobs_t *decoder, uint8_t byte, uint8_t *buffer,
                                        size_t capacity)
{
    size_t length = 0u;
    if (byte == 0u) {
        if ((decoder->left == 0u) && !decoder->too_long) {
            length = decoder->length;
        }
        decoder->length = 0u;
        decoder->left = 0u;
        decoder->zero_due = false;
        decoder->too_long = false;
    } else {
        const bool is_code = decoder->left == 0u;
        if (!is_code || decoder->zero_due) {
            if (decoder->length < capacity) {
                buffer[decoder->length] = is_code ? (uint8_t)0u : byte;
                decoder->length++;
            } else {
                decoder->too_long = true;
            }
        }
        if (is_code) {
            decoder->zero_due = byte != 255u;
            decoder->left = byte;
        }
        decoder->left--;
    }
    return length;
}

#endif
