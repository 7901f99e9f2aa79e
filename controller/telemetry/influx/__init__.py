"""Sending the store to InfluxDB."""
