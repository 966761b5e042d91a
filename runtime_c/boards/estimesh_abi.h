/* Precedes each source of a static library. No enum crosses a node's interface, and this tells the
 * Arm linker so. It would otherwise warn when the firmware's compiler sizes enums differently. */
#if defined(__ARM_EABI__)
__asm__(".eabi_attribute Tag_ABI_enum_size, 0");
#endif
