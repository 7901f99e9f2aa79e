"""Saving what a real device sends, without its serial numbers, and playing it back in its place."""
