"""`mebrat commission`: from wired to controlling, one step at a time. `procedure.py` has the order."""
