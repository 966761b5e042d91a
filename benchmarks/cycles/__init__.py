"""The generated C against plain C and CMSIS-DSP, in modelled cycles."""
