"""The calendar and the sun: facts that need no site file, so the site file can be checked against them."""
