"""The site file: one description of the village, for sizing, simulating and running it."""

from controller.site.loading import bundled_sites, load_site, parse_site, site_path
from controller.site.schema import Site

__all__ = ["Site", "bundled_sites", "load_site", "parse_site", "site_path"]
