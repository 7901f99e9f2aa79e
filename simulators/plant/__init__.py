"""The plant's dynamics."""
