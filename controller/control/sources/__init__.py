"""One module for each kind of source: it reads its signals, and reports what it can be counted on for.

`kinds.py` finds them. Nothing else in the core asks what kind a source is before it counts its power.
"""
