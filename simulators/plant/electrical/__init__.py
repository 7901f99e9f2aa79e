"""How sources are joined: rotors on one frequency, a changeover, an AC input, the DC side, the phases."""
