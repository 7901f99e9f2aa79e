"""Released constants that Mebrat no longer uses."""

NO_LOAD_FLOW_PU = 0.08
"""The simulated turbine now takes this from the site file, where it is the default."""
