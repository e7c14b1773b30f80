"""Mesh files: one parser for each format, and the mending of what they find into a mesh."""
