"""Meshes: generate, read, name parts, locate points."""

from sgfem.mesh.generate import ball, box, disc, half_plane, half_space

__all__ = ["ball", "box", "disc", "half_plane", "half_space"]
