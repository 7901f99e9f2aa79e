"""Commands that need the simulated plant."""
