"""Believe nothing that physics contradicts: the readings against each other, and against the site file.

`check.py` runs the watches about once a second, and says what control must do without.
"""
