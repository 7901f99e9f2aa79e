"""Alarms, commands, reports and the local page."""
