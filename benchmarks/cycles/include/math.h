/* CMSIS-DSP's headers mention this function. Nothing in the benchmark calls it. */
float sqrtf(float value);
