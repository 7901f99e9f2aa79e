"""Dispatch over days to a year, against a plant that knows energy but not frequency."""
