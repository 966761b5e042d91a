"""The generated step beside the same node written with CMSIS-DSP. See docs/benchmarks.md."""
