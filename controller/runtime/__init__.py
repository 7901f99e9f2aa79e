"""Tools for a long-running process: timing, threads, rate limits, saved state, logs and systemd."""
