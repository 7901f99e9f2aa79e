"""How bytes travel: ports, sockets, Modbus frames, and one transaction at a time."""
