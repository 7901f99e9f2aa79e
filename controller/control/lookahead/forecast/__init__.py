"""Forecasts of demand and of available power, learned on site."""
