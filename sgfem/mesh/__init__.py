"""Meshes: generate, read, refine, name parts, locate points."""

from sgfem.mesh.generate import ball, box, disc, half_plane, half_space
from sgfem.mesh.read import read_mesh

__all__ = ["ball", "box", "disc", "half_plane", "half_space", "read_mesh"]
