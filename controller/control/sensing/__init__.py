"""From readings to what is believed: sources, frequency, demand, river and charge. It decides nothing."""
