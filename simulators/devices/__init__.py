"""Simulated twins of real devices."""
