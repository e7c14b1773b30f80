"""The equations, one in each file. Each states its space, the terms of its operator, and its data."""
