"""Probabilities of rare events: line sampling where the output has a gradient, and else subset simulation."""
