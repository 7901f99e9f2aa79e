"""Many villages over one template: their rows, each one's study, the workers and the saved progress."""
