"""The installer's tools: scan, probe, review, and the draft of a site file."""
