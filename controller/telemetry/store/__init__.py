"""The local SQLite store: writing, reading, trimming and repair."""
