"""The maps of the study and of the commands: terrain, lines and many villages."""
