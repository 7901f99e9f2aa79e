"""The search for what can put a site in the dark: its faults, their runs, and a judge of the true state."""
