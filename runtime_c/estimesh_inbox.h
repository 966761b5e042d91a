/* estimesh runtime: which frames a node takes, and for which poll. */
#ifndef ESTIMESH_INBOX_H
#define ESTIMESH_INBOX_H

#include "estimesh_frame.h"
#include "estimesh_timing.h"

#if ESTIMESH_NEIGHBOURS > 0u
ESTIMESH_INLINE size_t estimesh_id_of(size_t slot)
{
#if ESTIMESH_NEIGHBOURS > 1u
    return ESTIMESH_READ(neighbour_ids[slot]);
#else
    (void)slot;
    return ESTIMESH_ONLY_NEIGHBOUR;
#endif
}
#endif

/* The slot of the neighbour with this id, or ESTIMESH_NO_SLOT. */
static inline size_t estimesh_slot_of(size_t id)
{
    size_t slot = 0u;
#if ESTIMESH_NEIGHBOURS > 0u
    while ((slot < ESTIMESH_NEIGHBOURS) && (estimesh_id_of(slot) != id)) {
        slot++;
    }
#else
    (void)id;
#endif
    return slot;
}

/* Whether no value of a whole frame is NaN, infinity or a runaway. */
ESTIMESH_INLINE bool estimesh_all_tame(const uint8_t *frame)
{
    bool tame = true;
#if (ESTIMESH_VERSION != 2u) && !defined(ESTIMESH_FIXED_POINT) && (ESTIMESH_VALUES > 0u)
    for (size_t i = 0u; tame && (i < ESTIMESH_VALUES); i++) {
        tame = estimesh_tame(&frame[estimesh_value_at(i)]);
    }
#else
    (void)frame;
#endif
    return tame;
}

#if ESTIMESH_VERSION != 2u
/* Why bytes that lack this design's length or label are refused. */
static inline estimesh_receipt_t estimesh_misfit(const uint8_t *frame, size_t length)
{
    estimesh_receipt_t receipt = (length < ESTIMESH_SIZE) ? ESTIMESH_TRUNCATED : ESTIMESH_CORRUPT;
    if ((length < (ESTIMESH_HEAD + 2u)) ||
        (estimesh_crc16_bytes(0xFFFFu, frame, length - 2u) != estimesh_get16(&frame[length - 2u]))) {
        /* Truncated or corrupt. */
    } else if (!estimesh_has_label(frame)) {
        receipt = ESTIMESH_OTHER_DESIGN;
    } else if (estimesh_slot_of(estimesh_get_sender(frame)) == ESTIMESH_NO_SLOT) {
        receipt = ESTIMESH_NOT_POLLED;
    } else {
        /* A good CRC around an impossible length. */
    }
    return receipt;
}
#endif

/* Check that any bytes at all are a whole frame of this design from a neighbour, and which. */
static inline estimesh_receipt_t estimesh_open(const uint8_t *frame, size_t length,
                                               estimesh_head_t *head, size_t *slot)
{
    estimesh_receipt_t receipt = ESTIMESH_CORRUPT;
#if ESTIMESH_VERSION == 2u
    if (length != ESTIMESH_SIZE) {
        receipt = (length < ESTIMESH_SIZE) ? ESTIMESH_TRUNCATED : ESTIMESH_CORRUPT;
#else
    if ((length != ESTIMESH_SIZE) || !estimesh_has_label(frame)) {
        receipt = estimesh_misfit(frame, length);
    } else if (!estimesh_sealed(frame)) {
        /* Corrupt. */
#endif
    } else {
        estimesh_get_head(frame, head);
        *slot = estimesh_slot_of(head->sender);
        if (*slot == ESTIMESH_NO_SLOT) {
            receipt = ESTIMESH_NOT_POLLED;
#if ESTIMESH_VERSION == 2u
        } else if (!estimesh_sealed(frame)) {
            /* Corrupt. A stranger's frame was refused without its CRC. */
#endif
        } else if ((head->step < ESTIMESH_WRAP) || (head->step == ESTIMESH_UNCOUNTED)) {
            receipt = estimesh_all_tame(frame) ? ESTIMESH_ACCEPTED : ESTIMESH_NON_FINITE;
        } else {
            /* A good CRC around an impossible step. */
        }
    }
    return receipt;
}

#if ESTIMESH_NEIGHBOURS > 0u
/* Put a frame's values in a free box. */
ESTIMESH_INLINE void estimesh_keep(ESTIMESH_NODE *f, size_t box, const uint8_t *frame)
{
#if ESTIMESH_KEPT > 0u
    ESTIMESH_UNROLL
    for (size_t i = 0u; i < ESTIMESH_KEPT; i++) {
#if ESTIMESH_VERSION == 2u
        f->inbox[box][i] = (int16_t)estimesh_get16(&frame[estimesh_value_at(i)]);
#else
        f->inbox[box][i] = estimesh_load(&frame[estimesh_value_at(i)]);
#endif
    }
#else
    (void)f;
    (void)box;
    (void)frame;
#endif
}

/* The box of the step that a frame is on time for, if that step polls `slot` and the box is free. */
static inline estimesh_receipt_t estimesh_claim(const ESTIMESH_NODE *f, size_t slot, uint32_t lead,
                                                size_t *box)
{
    const uint32_t next = ESTIMESH_NOW + estimesh_wait(f);
    size_t polled = ESTIMESH_NO_SLOT;
    *box = estimesh_next_box(f) ^ (ESTIMESH_BOXES - 1u);
    if (lead == next) {
        polled = estimesh_next_slot(f);
        *box = estimesh_next_box(f);
    } else if (lead == (next + ESTIMESH_POLL_EVERY)) {
        polled = estimesh_slot_after(f);
#if ESTIMESH_LATENCY > 1u
    } else if ((lead + ESTIMESH_POLL_EVERY) == next) {
        polled = estimesh_slot_before(f);
#endif
    } else {
        /* No poll falls on that step. */
    }
    bool taken = f->clock.full[*box];
#ifdef ESTIMESH_TRACKED
    taken = taken || (f->marks[*box] == ESTIMESH_UNFIT);
#endif
    estimesh_receipt_t receipt = taken ? ESTIMESH_DUPLICATE : ESTIMESH_ACCEPTED;
#if ESTIMESH_LATENCY > 1u
    if ((lead < ESTIMESH_NOW) && (f->pending == ESTIMESH_NO_SLOT)) {
        receipt = ESTIMESH_STALE;
    }
#endif
    return (polled == slot) ? receipt : ESTIMESH_NOT_POLLED;
}

/* Decide on a well-formed frame from the neighbour in `slot`. */
static inline estimesh_receipt_t estimesh_offer(ESTIMESH_NODE *f, size_t slot,
                                                const estimesh_head_t *head, const uint8_t *frame)
{
    estimesh_peer_t *peer = &f->peers[slot];
    estimesh_receipt_t receipt = ESTIMESH_DUPLICATE;
    const bool outgrown = head->young && estimesh_old(f);
    size_t box = 0u;
    if (head->step == ESTIMESH_UNCOUNTED) {
        receipt = ESTIMESH_NOT_POLLED;
#ifdef ESTIMESH_FOREIGN
        /* Only a sender that is known to be on another clock has a reason to send one. */
        if (estimesh_foreign(slot) &&
            ((peer->votes > 0u) || (f->tracks[ESTIMESH_SENSORS + slot].strain > 0u))) {
            receipt = estimesh_claim(f, slot, estimesh_by_arrival(f), &box);
        }
#endif
    } else if (head->step != peer->taken) {
        const uint32_t lead = estimesh_time(f, slot, head->step, head->young, outgrown);
        receipt = (lead == ESTIMESH_NEVER) ? ESTIMESH_STALE : estimesh_claim(f, slot, lead, &box);
    } else {
        /* It has been taken before. */
    }
    if (receipt == ESTIMESH_ACCEPTED) {
        estimesh_keep(f, box, frame);
        f->clock.full[box] = true;
        estimesh_lower(f, ESTIMESH_JOINING);
        peer->taken = head->step;
        peer->missed = 0u;
#ifdef ESTIMESH_TRACKED
        f->marks[box] = (uint8_t)(outgrown ? ESTIMESH_UNFIT : head->mark);
        if (f->marks[box] != ESTIMESH_PLAIN) {
            f->clock.full[box] = f->marks[box] != ESTIMESH_UNFIT;
            estimesh_raise(f, ESTIMESH_BUSY);
        }
#endif
    }
    return receipt;
}

/* All that _receive does. */
ESTIMESH_SHARED estimesh_receipt_t estimesh_receive(ESTIMESH_NODE *f, const uint8_t *frame,
                                                    size_t length)
{
    estimesh_head_t head;
    size_t slot = 0u;
    estimesh_plain_head(&head, 0u, 0u);
    const estimesh_receipt_t receipt = estimesh_open(frame, length, &head, &slot);
    return (receipt == ESTIMESH_ACCEPTED) ? estimesh_offer(f, slot, &head, frame) : receipt;
}

/* The short path: in steady state, take the plain frame that the next poll awaits. */
ESTIMESH_INLINE bool estimesh_take_awaited(ESTIMESH_NODE *f, const uint8_t *frame)
{
    const size_t slot = estimesh_next_slot(f);
    const size_t box = estimesh_next_box(f);
    const uint32_t step = f->clock.step + estimesh_wait(f);
    estimesh_peer_t *peer = &f->peers[slot];
    bool awaited = (f->clock.flags == 0u) && !f->clock.full[box];
#if ESTIMESH_POLL_EVERY > 1u
    awaited = awaited && (estimesh_wait(f) <= 1u) && (step != ESTIMESH_WRAP);
#endif
#if ESTIMESH_LATENCY > 1u
    awaited = awaited && (f->tracks[ESTIMESH_SENSORS + slot].strain == 0u);
#endif
    awaited = awaited && (step != peer->taken) && estimesh_has_head(frame, estimesh_id_of(slot), step);
    if (ESTIMESH_USUALLY(awaited)) {
        estimesh_keep(f, box, frame);
        awaited = estimesh_sealed(frame) && estimesh_all_tame(frame);
    }
    if (ESTIMESH_USUALLY(awaited)) {
        f->clock.full[box] = true;
        peer->taken = step;
        peer->votes = 0u;
        peer->missed = 0u;
    }
    return awaited;
}
#endif

#endif
