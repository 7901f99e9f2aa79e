"""Which device is asked next on a bus, and what is done when one stays silent."""
