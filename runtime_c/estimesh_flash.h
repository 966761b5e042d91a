/* estimesh runtime: constant tables that stay in flash.
 *
 * Declare one as `static const T name[] ESTIMESH_FLASH`, and read it as `ESTIMESH_READ(name[i])`.
 * Only the AVR needs that: it would copy any other constant to RAM at start-up.
 */
#ifndef ESTIMESH_FLASH_H
#define ESTIMESH_FLASH_H

#include "estimesh.h"

#if defined(__AVR_HAVE_LPMX__) && defined(__GNUC__) && !defined(__clang__)
#define ESTIMESH_FLASH __attribute__((__progmem__))

static inline void estimesh_fetch(uint8_t *bytes, const void *entry, size_t size)
{
    const void *next = entry;
    for (size_t i = 0u; i < size; i++) {
        __asm__("lpm %0, Z+" : "=r"(bytes[i]), "+z"(next));
    }
}

#define ESTIMESH_READ(entry)                                                   \
    __extension__({                                                            \
        union {                                                                \
            uint8_t bytes[sizeof(entry)];                                      \
            __typeof__(entry) value;                                           \
        } estimesh_copy = {{0u}};                                              \
        estimesh_fetch(estimesh_copy.bytes, &(entry), sizeof(estimesh_copy));  \
        estimesh_copy.value;                                                   \
    })
#else
#define ESTIMESH_FLASH
#define ESTIMESH_READ(entry) (entry)
#endif

#endif
