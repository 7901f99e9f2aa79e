"""A compiled copy of the control core, the drivers and the plant, for long runs in virtual time.

Only worker processes use it. The service never does.
"""
