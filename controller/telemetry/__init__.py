"""From cycles to samples and totals. The subpackages store them and send them away."""
