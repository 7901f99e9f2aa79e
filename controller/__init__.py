"""The service that runs a village mini-grid."""

from controller.compat.importer import install

install()
