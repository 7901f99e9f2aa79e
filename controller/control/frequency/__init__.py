"""What acts in every cycle: the frequency loop, the gate, and shedding that cannot wait."""
