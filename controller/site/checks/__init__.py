"""Mistakes in a site file that no single key shows, and changes since commissioning."""
