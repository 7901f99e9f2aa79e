"""Sizing and costing from the site file."""

from controller.compat.importer import install

install()
