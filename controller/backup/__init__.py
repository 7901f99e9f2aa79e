"""One archive from which a new card is brought to the same state: what goes in, its format, the way back."""
