/* estimesh runtime: the frame on the wire. All fields are little-endian.
 *
 *   version 1:  1 | fingerprint (4 bytes) | sender (1) | step + (mark << 30) (4) | values | CRC (2)
 *   version 3:  the same, with 2 bytes for the sender
 *   version 2:  count + (young << 9) + (mark << 10) + (sender << 12) (2 or 3) | values | CRC (2)
 *
 * Version 2 has 16-bit values. Its CRC starts from that of the version and the fingerprint, and may
 * be left to the link.
 */
#ifndef ESTIMESH_FRAME_H
#define ESTIMESH_FRAME_H

#include "estimesh_bytes.h"

/* What a sender says of its values. */
#define ESTIMESH_PLAIN 0u
#define ESTIMESH_DOUBT 2u /* 1 is hearsay: a neighbour's doubt, passed on */
#define ESTIMESH_UNFIT 3u /* not to be used */

/* The step of a frame whose count cannot say it. */
#define ESTIMESH_UNCOUNTED UINT32_MAX

typedef struct {
    uint32_t step;
    size_t sender;
    unsigned mark;
    bool young; /* version 2: the sender has just started */
} estimesh_head_t;

/* Field by field: without optimisation, clang calls memset for an initialiser. */
ESTIMESH_INLINE void estimesh_plain_head(estimesh_head_t *head, uint32_t step, size_t sender)
{
    head->step = step;
    head->sender = sender;
    head->mark = ESTIMESH_PLAIN;
    head->young = false;
}

#if ESTIMESH_VERSION == 2u
#define ESTIMESH_LABEL 0u /* bytes that are the same in all frames */
#define ESTIMESH_VALUE_SIZE 2u
#define ESTIMESH_NO_COUNT 0x1FFu

ESTIMESH_INLINE uint32_t estimesh_head_bits(const estimesh_head_t *head)
{
    uint32_t count = head->step;
#if ESTIMESH_STRIDE > 1u
    count = ((count % ESTIMESH_STRIDE) == 0u) ? (count / ESTIMESH_STRIDE) : ESTIMESH_NO_COUNT;
#endif
    return count + (head->young ? 0x200u : 0u) + ((uint32_t)head->mark << 10) +
           ((uint32_t)head->sender << 12);
}

ESTIMESH_INLINE uint32_t estimesh_get_head_bits(const uint8_t *frame)
{
#if ESTIMESH_HEAD > 2u
    return (uint32_t)estimesh_get16(frame) | ((uint32_t)frame[2] << 16);
#else
    return estimesh_get16(frame);
#endif
}

ESTIMESH_INLINE void estimesh_put_head(uint8_t *frame, const estimesh_head_t *head)
{
    const uint32_t bits = estimesh_head_bits(head);
    estimesh_put16(frame, (uint16_t)bits);
#if ESTIMESH_HEAD > 2u
    frame[2] = (uint8_t)(bits >> 16);
#endif
}

ESTIMESH_INLINE void estimesh_get_head(const uint8_t *frame, estimesh_head_t *head)
{
    const uint32_t bits = estimesh_get_head_bits(frame);
    const uint32_t count = bits & ESTIMESH_NO_COUNT;
    head->step = (count == ESTIMESH_NO_COUNT) ? ESTIMESH_UNCOUNTED : (count * ESTIMESH_STRIDE);
    head->young = (bits & 0x200u) != 0u;
    head->mark = (unsigned)(bits >> 10) & 3u;
    head->sender = (size_t)(bits >> 12);
}

/* Whether the frame is a plain one from this sender for this step. */
ESTIMESH_INLINE bool estimesh_has_head(const uint8_t *frame, size_t sender, uint32_t step)
{
    estimesh_head_t head;
    estimesh_plain_head(&head, step, sender);
    return estimesh_get_head_bits(frame) == estimesh_head_bits(&head);
}
#else
#define ESTIMESH_LABEL 5u
#define ESTIMESH_VALUE_SIZE sizeof(estimesh_value_t)

ESTIMESH_INLINE bool estimesh_has_label(const uint8_t *frame)
{
    return (frame[0] == ESTIMESH_VERSION) && (estimesh_get32(&frame[1]) == ESTIMESH_FINGERPRINT);
}

ESTIMESH_INLINE size_t estimesh_get_sender(const uint8_t *frame)
{
#if ESTIMESH_VERSION == 3u
    return estimesh_get16(&frame[5]);
#else
    return frame[5];
#endif
}

ESTIMESH_INLINE void estimesh_put_head(uint8_t *frame, const estimesh_head_t *head)
{
    frame[0] = ESTIMESH_VERSION;
    estimesh_put32(&frame[1], ESTIMESH_FINGERPRINT);
    frame[5] = (uint8_t)head->sender;
#if ESTIMESH_VERSION == 3u
    frame[6] = (uint8_t)(head->sender >> 8);
#endif
    estimesh_put32(&frame[ESTIMESH_HEAD - 4u], head->step | ((uint32_t)head->mark << 30));
}

ESTIMESH_INLINE void estimesh_get_head(const uint8_t *frame, estimesh_head_t *head)
{
    const uint32_t bits = estimesh_get32(&frame[ESTIMESH_HEAD - 4u]);
#ifdef ESTIMESH_TRACKED
    head->step = bits & 0x3FFFFFFFu;
    head->mark = (unsigned)(bits >> 30);
#else
    head->step = (bits < ESTIMESH_WRAP) ? bits : ESTIMESH_WRAP;
    head->mark = ESTIMESH_PLAIN;
#endif
    head->young = false;
    head->sender = estimesh_get_sender(frame);
}

/* Whether the frame is a plain one from this sender for this step. */
ESTIMESH_INLINE bool estimesh_has_head(const uint8_t *frame, size_t sender, uint32_t step)
{
    return (estimesh_get_sender(frame) == sender) &&
           (estimesh_get32(&frame[ESTIMESH_HEAD - 4u]) == step) && estimesh_has_label(frame);
}
#endif

#define ESTIMESH_BODY (ESTIMESH_HEAD + (ESTIMESH_VALUES * ESTIMESH_VALUE_SIZE))

/* Where value i starts. */
ESTIMESH_INLINE size_t estimesh_value_at(size_t i)
{
    return ESTIMESH_HEAD + (i * ESTIMESH_VALUE_SIZE);
}

#ifdef ESTIMESH_CRC_SEED
/* The CRC of a frame of this design. The seed stands for its version and its fingerprint. */
ESTIMESH_PART uint16_t estimesh_frame_crc(const uint8_t *frame)
{
    return estimesh_crc16(ESTIMESH_CRC_SEED, &frame[ESTIMESH_LABEL], ESTIMESH_BODY - ESTIMESH_LABEL);
}
#endif

ESTIMESH_INLINE bool estimesh_sealed(const uint8_t *frame)
{
#ifdef ESTIMESH_CRC_SEED
    return estimesh_frame_crc(frame) == estimesh_get16(&frame[ESTIMESH_BODY]);
#else
    (void)frame;
    return true;
#endif
}

/* Write the head and the CRC around values that are already in place. */
ESTIMESH_INLINE void estimesh_seal(uint8_t *frame, const estimesh_head_t *head)
{
    estimesh_put_head(frame, head);
#ifdef ESTIMESH_CRC_SEED
    estimesh_put16(&frame[ESTIMESH_BODY], estimesh_frame_crc(frame));
#endif
}

#endif
