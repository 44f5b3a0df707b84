"""The Raspberry Pi: its time, its wires to the radio, and the modules that a driver imports."""
