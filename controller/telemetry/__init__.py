"""The local store and the links that carry it away."""
