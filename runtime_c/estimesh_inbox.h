/* estimesh runtime: the Round-Robin clock and neighbour buffer.
 *
 * Polls fall on steps 0, poll_every, 2 poll_every, ... and read the first neighbour, then the
 * last, and on backwards. A frame waits in the box of its step's parity, so a neighbour that steps
 * first can deliver the next frame before this one is used.
 */
#ifndef ESTIMESH_INBOX_H
#define ESTIMESH_INBOX_H

#include "estimesh_compiler.h"
#include "estimesh_frame.h"

/* A neighbour is silent after so many of its polls were missed in a row. */
#define ESTIMESH_SILENT_POLLS 4u
/* So many frames in a row on another clock show that the clock is real, and not a late frame. */
#define ESTIMESH_VOTES 3u
/* A node waits for a silent neighbour whose counter is at most so many steps behind. */
#define ESTIMESH_MOST_LAG 16u

/* Jump to a step below `place->wrap`, dropping any frame that waits. */
static inline void estimesh_jump(const estimesh_place_t *place, estimesh_clock_t *clock,
                                 uint32_t step)
{
    const uint32_t poll = (step + place->poll_every - 1u) / place->poll_every;
    const uint32_t count = (place->neighbours > 0u) ? (uint32_t)place->neighbours : 1u;
    clock->step = step;
    clock->wait = (poll * place->poll_every) - step;
    clock->slot = (uint8_t)((count - (poll % count)) % count);
    clock->flags &= (uint16_t)ESTIMESH_NEIGHBOUR_SILENT;
    clock->full[0] = false;
    clock->full[1] = false;
}

/* Start at step 0, having heard nobody. */
static inline void estimesh_join(const estimesh_place_t *place, estimesh_clock_t *clock,
                                 estimesh_peer_t *peers)
{
    clock->flags = 0u;
    estimesh_jump(place, clock, 0u);
    clock->flags = ESTIMESH_JOINING;
    for (size_t i = 0u; i < place->neighbours; i++) {
        peers[i].taken = place->wrap;
        peers[i].seen = 0u;
        peers[i].offset = 0u;
        peers[i].votes = 0u;
        peers[i].missed = 0u;
    }
}

/* Whether the next step polls. */
ESTIMESH_INLINE bool estimesh_due(const estimesh_place_t *place, const estimesh_clock_t *clock)
{
    return (place->poll_every == 1u) || (clock->wait == 0u);
}

/* At a poll: whether the frame has come. The box is free again afterwards. */
ESTIMESH_INLINE bool estimesh_collect(estimesh_clock_t *clock, estimesh_peer_t *peers)
{
    const bool came = clock->full[clock->step & 1u];
    if (came) {
        clock->full[clock->step & 1u] = false;
    } else {
        estimesh_peer_t *peer = &peers[clock->slot];
        if (peer->missed < ESTIMESH_SILENT_POLLS) {
            peer->missed++;
        }
        if (peer->missed == ESTIMESH_SILENT_POLLS) {
            clock->flags |= (uint16_t)ESTIMESH_NEIGHBOUR_SILENT;
        }
    }
    return came;
}

/* Count one step. */
ESTIMESH_INLINE void estimesh_advance(const estimesh_place_t *place, estimesh_clock_t *clock)
{
    if ((place->neighbours > 1u) && estimesh_due(place, clock)) {
        clock->slot = (uint8_t)(((clock->slot == 0u) ? place->neighbours : clock->slot) - 1u);
    }
    if ((place->neighbours > 0u) && (place->poll_every > 1u)) {
        clock->wait = ((clock->wait == 0u) ? place->poll_every : clock->wait) - 1u;
    }
    clock->step++;
    if (ESTIMESH_RARELY(clock->step == place->wrap)) {
        clock->step = 0u;
        clock->wait = 0u;
        clock->slot = 0u;
    }
}

/* How far counter `a` is ahead of counter `b`. */
static inline uint32_t estimesh_lead(const estimesh_place_t *place, uint32_t a, uint32_t b)
{
    return (a >= b) ? (a - b) : ((a + place->wrap) - b);
}

/* Count a frame that is `lead` steps ahead. True if it is on the clock that is believed.
 * Votes beyond ESTIMESH_VOTES count doubts, so that a few late frames do not undo that belief. */
static inline bool estimesh_vote(const estimesh_place_t *place, estimesh_peer_t *peer,
                                 uint32_t stamp, uint32_t lead)
{
    const bool believed = peer->votes >= ESTIMESH_VOTES;
    if (believed && (estimesh_lead(place, lead, peer->offset) <= 1u)) {
        peer->votes = ESTIMESH_VOTES;
    } else if (believed && (peer->votes < (2u * ESTIMESH_VOTES))) {
        peer->votes++;
    } else if ((peer->votes == 0u) || (lead != peer->offset)) {
        peer->offset = lead;
        peer->votes = 1u;
    } else if (stamp != peer->seen) {
        peer->votes++;
    } else {
        /* A repeat is no new evidence. */
    }
    peer->seen = stamp;
    return peer->votes == ESTIMESH_VOTES;
}

/* How many steps from now a frame is for: 0 or 1, or more if it is stale. The clock may jump.
 *
 * A node that has just started takes up the first later counter that it hears. After that it
 * follows one neighbour's counter only, and learns the offset of the others.
 */
static inline uint32_t estimesh_time(const estimesh_place_t *place, estimesh_clock_t *clock,
                                     estimesh_peer_t *peer, uint8_t slot, uint32_t stamp)
{
    if (((clock->flags & ESTIMESH_JOINING) != 0u) && (stamp > (clock->step + 1u))) {
        estimesh_jump(place, clock, stamp);
    }
    uint32_t lead = estimesh_lead(place, stamp, clock->step);
    if (lead <= 1u) {
        peer->votes = 0u;
    } else if (estimesh_vote(place, peer, stamp, lead)) {
        lead = estimesh_lead(place, lead, peer->offset);
        /* A neighbour just behind misses every poll and cannot tell, so wait for it. */
        const bool lagging = (peer->missed == ESTIMESH_SILENT_POLLS) &&
                             ((place->wrap - peer->offset) <= ESTIMESH_MOST_LAG);
        if ((slot == place->clock_slot) || lagging) {
            estimesh_jump(place, clock, estimesh_lead(place, stamp, lead));
            peer->votes = 0u;
        }
    } else {
        /* Neither on this node's clock nor on one that is believed. */
    }
    return lead;
}

/* Claim the box of the step `lead` from now, if that step polls `slot` and the box is free. */
static inline estimesh_receipt_t estimesh_claim(const estimesh_place_t *place,
                                                estimesh_clock_t *clock, uint8_t slot,
                                                uint32_t lead, size_t *box)
{
    estimesh_receipt_t receipt = ESTIMESH_ACCEPTED;
    estimesh_clock_t then;
    then.step = clock->step;
    then.wait = clock->wait;
    then.slot = clock->slot;
    if (lead == 1u) {
        estimesh_advance(place, &then);
    }
    *box = (size_t)then.step & 1u;
    if (!estimesh_due(place, &then) || (then.slot != slot)) {
        receipt = ESTIMESH_NOT_POLLED;
    } else if (clock->full[*box]) {
        receipt = ESTIMESH_DUPLICATE;
    } else {
        clock->full[*box] = true;
    }
    return receipt;
}

/* Decide on a well-formed frame from the neighbour in `slot`, and in which box it goes. */
static inline estimesh_receipt_t estimesh_offer(const estimesh_place_t *place,
                                                estimesh_clock_t *clock, estimesh_peer_t *peers,
                                                uint8_t slot, const uint8_t *frame, size_t *box)
{
    const uint32_t stamp = estimesh_get32(&frame[6]);
    estimesh_peer_t *peer = &peers[slot];
    estimesh_receipt_t receipt = ESTIMESH_DUPLICATE;
    if (stamp != peer->taken) {
        const uint32_t lead = estimesh_time(place, clock, peer, slot, stamp);
        receipt = (lead > 1u) ? ESTIMESH_STALE : estimesh_claim(place, clock, slot, lead, box);
    }
    if (receipt == ESTIMESH_ACCEPTED) {
        peer->taken = stamp;
        peer->missed = 0u;
        clock->flags = 0u;
        for (size_t i = 0u; i < place->neighbours; i++) {
            if (peers[i].missed == ESTIMESH_SILENT_POLLS) {
                clock->flags = ESTIMESH_NEIGHBOUR_SILENT;
            }
        }
    }
    return receipt;
}

#endif
