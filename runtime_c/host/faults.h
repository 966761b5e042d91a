/* The inner loops of a fault run: the plant, and a network on a radio that misbehaves. */
#ifndef ESTIMESH_FAULTS_H
#define ESTIMESH_FAULTS_H

#include "estimesh_host.h"

/* cdef begin */
/* What happens to a node at one step. */
enum { FAULT_ON, FAULT_OFF, FAULT_BOOT };
/* What happens to the frame on a link. Any other value is the steps that it takes, from 0. */
enum { FAULT_LOSE = -1, FAULT_FLIP = -2, FAULT_DUPLICATE = -3, FAULT_REORDER = -4 };

#define FAULT_MOST_HELD 3
#define FAULT_RECEIPTS 16

typedef struct {
    size_t listener;
    size_t sender;
    uint8_t *waiting; /* room for FAULT_MOST_HELD frames that a later one overtakes */
    uint8_t *flying;  /* a frame for each of the next `latency` steps, after a byte that marks it */
    size_t held;
} fault_link_t;

typedef struct {
    void *instance;
    int own_clock;
    uint8_t *frame;
    int sends;
    char *y;       /* a row per step */
    char *u;
    char *z;
} fault_node_t;

typedef struct {
    fault_node_t *nodes;
    fault_link_t *links;
    size_t link_count;
    size_t latency;
    size_t now;            /* steps taken */
    const int32_t *fates;  /* a row per step and a column per link */
    const uint8_t *power;  /* a row per step and a column per node */
    uint16_t *status;      /* likewise */
    uint32_t *receipts;    /* a row per step and a column per receipt, counted up */
    uint64_t flipped;      /* frames delivered with one bit wrong */
    uint64_t flipped_accepted;
} fault_network_t;

/* Take the steps from row `first` up to row `end`. */
HOST_EXPORT void fault_run(fault_network_t *network, size_t first, size_t end);

/* Fill rows 1 to `steps` of x, each of n states: x[k + 1] = A x[k] + push[k], for A in compressed
 * rows. A row with a state beyond its limit is moved to near zero in whole `grain`s, and the move
 * is noted in `moves`. The first and last `margin` rows are never moved. */
HOST_EXPORT void fault_plant(size_t steps, size_t margin, size_t n, const int32_t *rows,
                             const int32_t *columns, const double *A, const double *push,
                             const double *limit, const double *grain, double *x, double *moves);
/* cdef end */

#endif
