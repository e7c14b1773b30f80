"""Random inputs on a mesh: coefficients, loads, and their variables."""
