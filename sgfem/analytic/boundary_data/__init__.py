"""Closed forms for random boundary data on the disc, ball, half-plane and half-space."""
