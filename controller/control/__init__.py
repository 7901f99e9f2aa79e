"""Pure decisions: no sockets, no clock, no sleeping."""
