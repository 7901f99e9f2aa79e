"""Disturbance tests: their files, how they are run, and how they are judged."""
