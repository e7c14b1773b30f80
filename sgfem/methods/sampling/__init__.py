"""Monte Carlo on one mesh or on several."""
