"""Points on the Earth: positions and distances, files of points, and GeoJSON."""
