"""The parts of Soize's matrix fields: the germ, Bartlett's factor, and the fit to data."""
