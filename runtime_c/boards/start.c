/* From reset to main, on any Cortex-M or RV32 core. No interrupt is ever enabled. */
#include <stddef.h>

#include "estimesh_board.h"

/* Placed by sections.ld. */
extern uint32_t estimesh_data_image[], estimesh_data_start[], estimesh_data_end[];
extern uint32_t estimesh_bss_start[], estimesh_bss_end[], estimesh_stack_top[];

int main(void);
void estimesh_reset(void);
void estimesh_run(void);

__attribute__((used, noinline)) void estimesh_run(void)
{
    const uint32_t *from = estimesh_data_image;
    volatile uint32_t *to; /* volatile, lest the loops become calls of memcpy and memset */

    for (to = estimesh_data_start; to < estimesh_data_end; to++) {
        *to = *from++;
    }
    for (to = estimesh_bss_start; to < estimesh_bss_end; to++) {
        *to = 0u;
    }
    (void)main();
}

#if !defined(__clang__)
/* GCC may call these unasked, and many cross-compilers come without a C library. */
__attribute__((used, weak)) void *memcpy(void *to, const void *from, size_t length)
{
    for (size_t i = 0u; i < length; i++) {
        ((volatile uint8_t *)to)[i] = ((const uint8_t *)from)[i];
    }
    return to;
}

__attribute__((used, weak)) void *memset(void *to, int value, size_t length)
{
    for (size_t i = 0u; i < length; i++) {
        ((volatile uint8_t *)to)[i] = (uint8_t)value;
    }
    return to;
}
#endif

#if defined(__riscv)

__attribute__((naked, section(".start"))) void estimesh_reset(void)
{
    __asm__("la sp, estimesh_stack_top\n"
            "tail estimesh_run");
}

#else

#define CPACR ESTIMESH_REGISTER(0xE000ED88u)

void estimesh_reset(void)
{
#if defined(__PIC__)
    /* With -msingle-pic-base, code expects the table's address in one of these. */
    __asm__ volatile("ldr r0, =estimesh_got\n"
                     "mov r9, r0\n"
                     "mov r10, r0" ::: "r0", "memory");
#endif
#if defined(__ARM_FP)
    CPACR |= 0xFu << 20; /* full access to the FPU */
    __asm__ volatile("dsb\n"
                     "isb" ::: "memory");
#endif
    estimesh_run();
}

/* After a fault the device falls silent, and the host reports that. */
static void halt(void)
{
    for (;;) {
    }
}

/* The other faults are disabled at reset, and end in the hard fault. */
__attribute__((used, section(".start"))) static const struct {
    uint32_t *stack;
    void (*reset)(void);
    void (*non_maskable_interrupt)(void);
    void (*hard_fault)(void);
} vectors = {estimesh_stack_top, estimesh_reset, halt, halt};

#endif
