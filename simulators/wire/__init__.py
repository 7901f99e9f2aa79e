"""The simulated devices' side of the wire: ptys, loopback TCP, memory, pacing and faults."""
