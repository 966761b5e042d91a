/* estimesh runtime: f32 sums and products on the Cortex-M0, which has no FPU and no long multiply.
 *
 * They round to nearest, ties to even, as IEEE 754 asks, in under half the time of a compiler's
 * routines. Those are left with whatever is near the ends of the range.
 */
#ifndef ESTIMESH_F32_M0_H
#define ESTIMESH_F32_M0_H

#define ESTIMESH_ROUTINE static __attribute__((naked, noinline, unused))
#define ESTIMESH_IN_REGISTER __attribute__((unused))

ESTIMESH_ROUTINE float estimesh_product(float c ESTIMESH_IN_REGISTER, float v ESTIMESH_IN_REGISTER)
{
    __asm__(
        ".syntax unified\n"
        "lsls r2, r0, #1\nlsrs r2, #24\nsubs r2, #64\n"    /* both within 2^-63 and 2^63? */
        "cmp r2, #125\nbhi 9f\n"
        "lsls r3, r1, #1\nlsrs r3, #24\nsubs r3, #64\n"
        "cmp r3, #125\nbhi 9f\n"
        "lsrs r2, r0, #23\nlsrs r3, r1, #23\nadds r2, r3\n"
        "subs r2, #127\nlsls r2, #23\nmov r12, r2\n"       /* sign and exponent */
        "lsls r0, #9\nlsls r1, #9\n"                       /* the fractions a and b */
        "lsrs r2, r0, #16\nlsrs r3, r1, #16\nmuls r2, r3\n" /* a b >> 14, less than 2^17 short */
        "lsrs r0, #9\nlsrs r1, #9\nadds r3, r0, r1\n"
        "muls r0, r1\n"                                    /* the low word of a b */
        "lsls r1, r2, #14\nsubs r1, r0, r1\n"              /* shows by how much */
        "lsrs r1, #14\nadds r2, r1\n"
        "lsrs r2, #2\nlsls r3, #7\nadds r2, r3\n"          /* (1 + a) (1 + b) - 1, to 30 bits */
        "lsls r1, r0, #16\n"                               /* the bits below those */
        "lsrs r3, r2, #30\nbeq 1f\n"
        "movs r3, #1\nlsls r3, #30\nadds r2, r3\n"         /* 2 or more: halve it */
        "lsrs r2, #1\nadcs r1, r3\nsubs r1, r3\n"
        "1: lsrs r0, r2, #7\nmov r3, r12\nadcs r0, r3\n"   /* a tie goes up */
        "lsls r2, #26\nbeq 2f\nbx lr\n"
        "2: bcc 3f\ncmp r1, #0\nbne 3f\n"
        "lsrs r0, #1\nlsls r0, #1\n"                       /* and back to even */
        "3: bx lr\n"
        "9: push {r4, lr}\nbl __aeabi_fmul\npop {r4, pc}\n");
}

/* From the smaller in r1 and the gap in r3: its significand in units of the larger's last bit in
 * r2, the rest in r1, and the larger's sign and exponent in r3. */
#define ESTIMESH_ALIGN_SMALLER                                   \
    "movs r2, #1\nlsls r2, #31\nlsls r1, #8\norrs r1, r2\n"      \
    "adds r3, #8\nmovs r2, r1\nlsrs r2, r3\n"                    \
    "rsbs r3, r3, #0\nadds r3, #32\nlsls r1, r3\nlsrs r3, r0, #23\n"

ESTIMESH_ROUTINE float estimesh_add(float x ESTIMESH_IN_REGISTER, float y ESTIMESH_IN_REGISTER)
{
    __asm__(
        ".syntax unified\n"
        "lsls r2, r0, #1\nlsls r3, r1, #1\n"
        "cmp r2, r3\nbhs 1f\n"
        "movs r3, r0\nmovs r0, r1\nmovs r1, r3\n"          /* the larger goes in r0 */
        "lsls r2, r0, #1\nlsls r3, r1, #1\n"
        "1: lsrs r2, #24\nlsrs r3, #24\nsubs r3, r2, r3\n" /* the gap between the exponents */
        "subs r2, #26\ncmp r2, #227\nbhi 9f\n"
        "cmp r3, #25\nbhs 8f\n"
        "movs r2, r0\neors r2, r1\nbmi 5f\n"
        ESTIMESH_ALIGN_SMALLER
        "adds r0, r2\nlsrs r2, r0, #23\n"
        "cmp r2, r3\nbne 4f\n"
        "2: lsls r1, #1\nbcc 3f\n"                         /* round by the rest */
        "beq 7f\nadds r0, #1\n"
        "3: bx lr\n"
        "4: adds r3, #1\nlsls r2, r3, #23\nsubs r0, r2\n"  /* a carry: halve the fraction */
        "lsrs r0, #1\nadd r0, r2\nbcc 3b\n"
        "cmp r1, #0\nbeq 7f\nadds r0, #1\nbx lr\n"
        "5:\n"
        ESTIMESH_ALIGN_SMALLER
        "rsbs r1, r1, #0\nsbcs r0, r2\nlsrs r2, r0, #23\n"
        "cmp r2, r3\nbeq 2b\n"
        "subs r3, #1\nlsls r2, r3, #23\nsubs r0, r2\n"     /* a borrow: shift the leading 1 up */
        "bne 6f\ncmp r1, #0\nbeq 3b\n"
        "6: subs r3, #1\nadds r1, r1\nadcs r0, r0\n"
        "lsrs r2, r0, #23\nbeq 6b\n"
        "lsls r3, #23\nadds r0, r3\nb 2b\n"
        "7: adds r0, #1\nlsrs r0, #1\nlsls r0, #1\nbx lr\n" /* a tie goes to even */
        "8: bne 3b\n"                                      /* below a quarter of the last bit */
        "9: push {r4, lr}\nbl __aeabi_fadd\npop {r4, pc}\n");
}

#endif
