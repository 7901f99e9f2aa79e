"""Designs, and the energy that they give hour by hour. No prices here."""
