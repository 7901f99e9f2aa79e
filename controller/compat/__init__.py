"""Keeps released import paths and names working. Nothing else in Mebrat may use them.

`table.py` says where each one is now. Wrappers for functions that Mebrat has stopped using live beside it.
"""
