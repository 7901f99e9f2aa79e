"""All devices as one fleet, the guard before every write, and the interface between drivers and buses."""
