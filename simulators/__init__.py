"""A simulated plant and its devices."""
