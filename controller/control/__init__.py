"""The pure core: `step()`, its state, modes and orders. No sockets, no clock, no sleeping."""
