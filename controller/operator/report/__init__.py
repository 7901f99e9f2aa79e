"""The account of a day or a month."""
