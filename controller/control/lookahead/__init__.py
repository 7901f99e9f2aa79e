"""The rolling plan: from forecasts to a mixed-integer program, and from its answer to a Plan."""
