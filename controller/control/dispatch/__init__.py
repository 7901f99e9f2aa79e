"""Energy decisions, about once a second: balance, battery, feeders, pumps, and why the genset runs."""
