/* estimesh runtime: the frame on the wire. All fields are little-endian.
 *
 *   version (1) | fingerprint (4) | sender (1) | step (4) | estimate | CRC (2)
 */
#ifndef ESTIMESH_FRAME_H
#define ESTIMESH_FRAME_H

#include "estimesh.h"

#define ESTIMESH_FRAME_VERSION 1u
#define ESTIMESH_FRAME_HEAD 10u
#define ESTIMESH_FRAME_OVERHEAD 12u

/* One node's fixed place in the network. */
typedef struct {
    uint32_t fingerprint;
    uint32_t wrap; /* the step counter returns to 0 here */
    uint32_t poll_every;
    uint16_t frame_size;
    uint8_t id;
    uint8_t neighbours;
    uint8_t clock_slot; /* the neighbour whose counter it follows; `neighbours` for none */
} estimesh_place_t;

/* CRC-16/CCITT-FALSE, carried on from `crc`. Start with 0xFFFF. */
static inline uint16_t estimesh_crc16(uint16_t crc, const uint8_t *data, size_t length)
{
    uint16_t sum = crc;
    for (size_t i = 0u; i < length; i++) {
        uint16_t top = (uint16_t)((sum >> 8) ^ (uint16_t)data[i]);
        top ^= (uint16_t)(top >> 4);
        sum = (uint16_t)((uint16_t)(sum << 8) ^ (uint16_t)(top << 12) ^ (uint16_t)(top << 5) ^ top);
    }
    return sum;
}

static inline uint16_t estimesh_get16(const uint8_t *bytes)
{
    return (uint16_t)((uint16_t)bytes[0] | (uint16_t)((uint16_t)bytes[1] << 8));
}

static inline uint32_t estimesh_get32(const uint8_t *bytes)
{
    return (uint32_t)estimesh_get16(bytes) | ((uint32_t)estimesh_get16(&bytes[2]) << 16);
}

static inline void estimesh_put16(uint8_t *bytes, uint16_t value)
{
    bytes[0] = (uint8_t)value;
    bytes[1] = (uint8_t)(value >> 8);
}

static inline void estimesh_put32(uint8_t *bytes, uint32_t value)
{
    estimesh_put16(bytes, (uint16_t)value);
    estimesh_put16(&bytes[2], (uint16_t)(value >> 16));
}

/* Write the head and the CRC around an estimate that is already in place. */
static inline size_t estimesh_seal(const estimesh_place_t *place, uint32_t step, uint8_t *frame)
{
    const size_t body = (size_t)place->frame_size - 2u;
    frame[0] = ESTIMESH_FRAME_VERSION;
    estimesh_put32(&frame[1], place->fingerprint);
    frame[5] = place->id;
    estimesh_put32(&frame[6], step);
    estimesh_put16(&frame[body], estimesh_crc16(0xFFFFu, frame, body));
    return place->frame_size;
}

/* The slot of the neighbour with this id; `place->neighbours` if it is none of them. */
static inline uint8_t estimesh_slot_of(const estimesh_place_t *place, const uint8_t *ids, int id)
{
    uint8_t slot = 0u;
    while ((slot < place->neighbours) && ((int)ids[slot] != id)) {
        slot++;
    }
    return slot;
}

/* Check that any bytes at all are a whole frame of this design from a neighbour, and which. */
static inline estimesh_receipt_t estimesh_open(const estimesh_place_t *place, const uint8_t *ids,
                                               const uint8_t *frame, size_t length, uint8_t *slot)
{
    estimesh_receipt_t receipt =
        (length < place->frame_size) ? ESTIMESH_TRUNCATED : ESTIMESH_CORRUPT;
    if ((length < ESTIMESH_FRAME_OVERHEAD) ||
        (estimesh_crc16(0xFFFFu, frame, length - 2u) != estimesh_get16(&frame[length - 2u]))) {
        /* Truncated or corrupt. */
    } else if ((frame[0] != ESTIMESH_FRAME_VERSION) ||
               (estimesh_get32(&frame[1]) != place->fingerprint)) {
        receipt = ESTIMESH_OTHER_DESIGN;
    } else {
        *slot = estimesh_slot_of(place, ids, (int)frame[5]);
        if (*slot == place->neighbours) {
            receipt = ESTIMESH_NOT_POLLED;
        } else if ((length == place->frame_size) && (estimesh_get32(&frame[6]) < place->wrap)) {
            receipt = ESTIMESH_ACCEPTED;
        } else {
            /* A good CRC around an impossible length or step. */
        }
    }
    return receipt;
}

#endif
