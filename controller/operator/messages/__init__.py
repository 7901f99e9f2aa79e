"""Alarms and a daily summary for people who are not at the page: what waits, its words, and its carriers."""
