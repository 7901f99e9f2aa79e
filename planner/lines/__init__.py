"""The village's low-voltage network: its route, phases, conductors, losses and cost."""
