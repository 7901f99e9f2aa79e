"""Choosing among designs and supply options, and writing the winner as a site file."""
