/* The network's main loop on a host. */
#include "estimesh_host.h"

void host_run(size_t steps, void **f, void **y, void **u, void **z, void **v,
              const uint8_t *delivered, uint16_t *status, uint8_t *frame)
{
    const size_t count = host_count();
    for (size_t k = 0; k < steps; k++) {
        for (size_t i = 0; i < count; i++) {
            const int sender = host_node(i)->polls(f[i]);
            if (sender >= 0 && (size_t)sender < count && delivered[k * count + i]) {
                const size_t length = host_node((size_t)sender)->send(f[sender], frame);
                host_node(i)->receive(f[i], frame, length);
            }
        }
        for (size_t i = 0; i < count; i++) {
            const host_node_t *node = host_node(i);
            status[k * count + i] = (uint16_t)node->step(f[i], (char *)y[i] + k * node->y_size,
                                                         (char *)u[i] + k * node->u_size,
                                                         (char *)z[i] + k * node->z_size);
            node->innovation(f[i], (char *)v[i] + k * node->y_size);
        }
    }
}
