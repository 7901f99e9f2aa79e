"""What the bytes of a device mean. Drivers do no input or output."""
