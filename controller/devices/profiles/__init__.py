"""A device model is data: the bundled *.toml files, their schema, and their checks."""
