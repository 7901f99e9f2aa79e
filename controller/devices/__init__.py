"""Buses, polling, codecs and device profiles."""
