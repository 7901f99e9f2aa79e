"""What a simulated design costs and earns."""
