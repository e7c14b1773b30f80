"""The scalars that users ask for."""
