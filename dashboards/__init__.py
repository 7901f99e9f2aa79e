"""Grafana's dashboards and alert rules, as code. `python -m dashboards` writes what Grafana reads."""
