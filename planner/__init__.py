"""Sizing and costing from the site file."""
