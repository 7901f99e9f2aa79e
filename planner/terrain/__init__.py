"""From an elevation model to catchments, sites for hydro, the horizon and a map of sunlight."""
