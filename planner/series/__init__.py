"""Hourly series: read from people's data files, or made from monthly means."""
