"""The service's parts: how it keeps time, remembers, logs, and lives under systemd."""
