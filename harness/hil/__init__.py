"""Hardware in the loop: nodes on a device, checked against the reference over a serial line."""
