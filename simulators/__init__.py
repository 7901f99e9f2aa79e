"""A simulated plant and its devices."""

from controller.compat.importer import install

install()
