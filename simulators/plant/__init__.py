"""The plant's physics: one module for each kind of machine, and the whole plant that joins them."""
