#include "faults.h"

#include <string.h>

/* The generated receipt for a frame that is taken. */
#define ACCEPTED 0

static int hear(fault_network_t *network, size_t k, const fault_link_t *link, const uint8_t *frame)
{
    const int receipt = host_node(link->listener)->receive(
        network->nodes[link->listener].instance, frame, host_node(link->sender)->frame_size);
    network->receipts[k * FAULT_RECEIPTS + (size_t)receipt % FAULT_RECEIPTS]++;
    return receipt;
}

/* Where the frame waits that arrives so many steps from now. */
static uint8_t *in_flight(const fault_network_t *network, const fault_link_t *link, size_t delay)
{
    const size_t place = (network->now + delay) % network->latency;
    return link->flying + place * (1 + host_node(link->sender)->frame_size);
}

static void carry(fault_network_t *network, size_t k, fault_link_t *link, int32_t fate)
{
    uint8_t *frame = network->nodes[link->sender].frame;
    const size_t length = host_node(link->sender)->frame_size;
    if (fate == FAULT_FLIP) {
        /* Every bit of the frame has its turn, in strides of a prime, so a short run spreads too. */
        const size_t bit = (size_t)(network->flipped++ * 7919 % (8 * length));
        frame[bit / 8] ^= (uint8_t)(1u << bit % 8);
        network->flipped_accepted += hear(network, k, link, frame) == ACCEPTED;
        frame[bit / 8] ^= (uint8_t)(1u << bit % 8);
    } else if (fate == FAULT_REORDER && link->held < FAULT_MOST_HELD) {
        memcpy(link->waiting + link->held++ * length, frame, length);
    } else if (fate > 0 && !*in_flight(network, link, (size_t)fate)) {
        uint8_t *place = in_flight(network, link, (size_t)fate);
        *place = 1;
        memcpy(place + 1, frame, length);
    } else if (fate != FAULT_LOSE) {
        hear(network, k, link, frame);
        if (fate == FAULT_DUPLICATE) {
            hear(network, k, link, frame);
        }
        for (size_t i = 0; i < link->held; i++) {
            hear(network, k, link, link->waiting + i * length);
        }
        link->held = 0;
    }
}

void fault_run(fault_network_t *network, size_t first, size_t end)
{
    const size_t count = host_count();
    for (size_t k = first; k < end; k++, network->now++) {
        const uint8_t *power = network->power + k * count;
        for (size_t i = 0; i < count; i++) {
            const host_node_t *calls = host_node(i);
            fault_node_t *node = &network->nodes[i];
            if (power[i] == FAULT_BOOT) {
                calls->init(node->instance);
            }
            node->sends =
                power[i] != FAULT_OFF && (node->own_clock || calls->polled(node->instance));
            if (node->sends) {
                calls->send(node->instance, node->frame);
            }
        }
        for (size_t i = 0; i < network->link_count; i++) {
            fault_link_t *link = &network->links[i];
            uint8_t *arriving = in_flight(network, link, 0);
            const int listens = power[link->listener] != FAULT_OFF;
            if (listens && *arriving) {
                hear(network, k, link, arriving + 1);
            }
            *arriving = 0;
            if (listens && network->nodes[link->sender].sends) {
                carry(network, k, link, network->fates[k * network->link_count + i]);
            }
        }
        for (size_t i = 0; i < count; i++) {
            const host_node_t *calls = host_node(i);
            fault_node_t *node = &network->nodes[i];
            if (power[i] != FAULT_OFF) {
                network->status[k * count + i] =
                    (uint16_t)calls->step(node->instance, node->y + k * calls->y_size,
                                          node->u + k * calls->u_size, node->z + k * calls->z_size);
            }
        }
    }
}

void fault_plant(size_t steps, size_t margin, size_t n, const int32_t *rows,
                 const int32_t *columns, const double *A, const double *push, const double *limit,
                 const double *grain, double *x, double *moves)
{
    for (size_t k = 0; k < steps; k++) {
        double *now = x + k * n;
        int outside = 0;
        for (size_t i = 0; k >= margin && k + margin < steps && i < n; i++) {
            outside |= now[i] > limit[i] || now[i] < -limit[i];
        }
        for (size_t i = 0; outside && i < n; i++) {
            const double whole =
                grain[i] > 0 ? (double)(int64_t)(now[i] / grain[i]) * grain[i] : now[i];
            moves[k * n + i] = -whole;
            now[i] -= whole;
        }
        for (size_t i = 0; i < n; i++) {
            double sum = push[k * n + i];
            for (int32_t at = rows[i]; at < rows[i + 1]; at++) {
                sum += A[at] * now[columns[at]];
            }
            now[n + i] = sum;
        }
    }
}
