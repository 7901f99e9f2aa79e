"""What a village has: a year of sun, river, wind and demand, and its assessment."""
