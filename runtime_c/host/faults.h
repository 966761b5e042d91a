/* The inner loops of a fault run: the plant, and a network on a radio that misbehaves. */
#ifndef ESTIMESH_FAULTS_H
#define ESTIMESH_FAULTS_H

#include "estimesh_host.h"

/* cdef begin */
/* What happens at one step to one node, or to the frames that it hears. */
enum { FAULT_NONE, FAULT_LOSE, FAULT_FLIP, FAULT_DUPLICATE, FAULT_DELAY, FAULT_OFF, FAULT_BOOT };

#define FAULT_MOST_HELD 3
#define FAULT_RECEIPTS 8

typedef struct {
    size_t listener;
    size_t sender;
    size_t held;      /* frames that wait to arrive late */
    uint8_t *waiting; /* room for FAULT_MOST_HELD of them */
} fault_link_t;

typedef struct {
    void *instance;
    int own_clock;
    uint8_t *frame;
    size_t length; /* of the frame on the air; 0 for none */
    char *y;       /* a row per step */
    char *u;
    char *z;
} fault_node_t;

typedef struct {
    fault_node_t *nodes;
    fault_link_t *links;
    size_t link_count;
    const uint8_t *events; /* a row per step and a column per node */
    uint16_t *status;      /* likewise */
    uint16_t *receipts;    /* a row per step and a column per receipt, counted up */
    uint64_t flipped;      /* frames delivered with one bit wrong */
    uint64_t flipped_accepted;
} fault_network_t;

/* Take the steps from row `first` up to row `end`. */
HOST_EXPORT void fault_run(fault_network_t *network, size_t first, size_t end);

/* Fill rows 1 to `steps` of x, each of n states: x[k + 1] = A x[k] + push[k]. A row with a state
 * beyond its limit is moved to near zero in whole `grain`s, and the move is noted in `moves`. */
HOST_EXPORT void fault_plant(size_t steps, size_t n, const double *A, const double *push,
                             const double *limit, const double *grain, double *x, double *moves);
/* cdef end */

#endif
