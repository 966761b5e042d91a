/* estimesh runtime: the types and codes that every generated node shares.
 *
 * A source file may include the headers of nodes from several releases, each with its own copy of
 * this one. So nothing under a guard ever changes its meaning, and new names get a new guard.
 */
#ifndef ESTIMESH_H
#define ESTIMESH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ESTIMESH_RUNTIME_VERSION 1

/* Flags that _step returns. 0 is a normal step. */
#define ESTIMESH_SAMPLE_MISSED 0x01u    /* a sensor was skipped; _missed says which */
#define ESTIMESH_INPUT_HELD 0x02u       /* an input was missed, and kept its last value */
#define ESTIMESH_POLL_MISSED 0x04u      /* a neighbour was due, and no frame had come */
#define ESTIMESH_SATURATED 0x08u        /* fixed point: a result was clipped */
#define ESTIMESH_RESET 0x10u            /* float: the state was not finite, and started over */
#define ESTIMESH_NEIGHBOUR_SILENT 0x20u /* four polls in a row were missed; _silent says whose */
#define ESTIMESH_JOINING 0x40u          /* no frame has been accepted since _init */

/* What _polls returns when the next step needs no frame. */
#define ESTIMESH_NOBODY (-1)

/* What _receive did with the bytes. It is no enum, whose size would depend on compiler flags. */
typedef int estimesh_receipt_t;
enum {
    ESTIMESH_ACCEPTED = 0,
    ESTIMESH_CORRUPT = 1,      /* the CRC is wrong, or the content is impossible */
    ESTIMESH_TRUNCATED = 2,    /* too short to be a frame */
    ESTIMESH_OTHER_DESIGN = 3, /* another design, number format or frame version */
    ESTIMESH_NOT_POLLED = 4,   /* its sender is not the neighbour due at its step */
    ESTIMESH_DUPLICATE = 5,    /* that frame is already here */
    ESTIMESH_STALE = 6,        /* for neither this step nor the next */
    ESTIMESH_NON_FINITE = 7    /* float: it holds NaN, infinity or a runaway value */
};

/* A node's place in the polling cycle. Private to the runtime. */
typedef struct {
    uint32_t step;  /* the network's counter, for the next step */
    uint32_t wait;  /* steps until the next poll */
    uint16_t flags; /* 0 in steady state */
    uint8_t slot;   /* the neighbour that the next poll reads */
    bool full[2];   /* whether a frame waits for the even and for the odd poll */
} estimesh_clock_t;

/* What a node knows of one neighbour. Private to the runtime. */
typedef struct {
    uint32_t taken;  /* step of the last frame accepted */
    uint32_t seen;   /* step of the last frame on another clock */
    uint32_t offset; /* how far that clock is ahead */
    uint8_t votes;   /* frames in a row that agreed on it */
    uint8_t missed;  /* polls missed in a row */
} estimesh_peer_t;

#endif

#ifndef ESTIMESH_H_2
#define ESTIMESH_H_2

/* More flags that _step returns. */
#define ESTIMESH_SETTLING 0x80u         /* the estimate is not yet within its stated error */
#define ESTIMESH_SAMPLE_REJECTED 0x100u /* by valid_range or gate; _missed says which */

/* How far a node trusts its estimate. Private to the runtime. */
typedef struct {
    uint32_t age;      /* steps since the start, counted until the node is old */
    uint32_t settling; /* steps left with ESTIMESH_SETTLING */
    uint32_t doubt;    /* steps left in which its frames are marked as doubtful */
    uint32_t unfit;    /* steps left in which they are marked as not to be used */
    bool taking_over;  /* the network started before this node */
} estimesh_health_t;

/* What a node remembers of one sensor or link. Private to the runtime. */
typedef struct {
    uint32_t count;   /* samples or frames used */
    uint32_t gap;     /* turns from the last one used to the next turn */
    uint8_t rejected; /* a sensor's samples in a row beyond the gate */
    uint8_t mark;     /* of a link's last frame used */
    uint8_t strain;   /* grows with a link's frames that come just too early or too late */
    bool first;       /* a sensor's next sample has none before it */
} estimesh_track_t;

/* What _diagnose found. */
typedef int estimesh_verdict_t;
enum {
    ESTIMESH_FAULTY = 0, /* this build does not give the reference's bits */
    ESTIMESH_EXACT = 1,
    ESTIMESH_FLUSHES = 2 /* float: exact, except that the core takes subnormal numbers for zero */
};

#endif
