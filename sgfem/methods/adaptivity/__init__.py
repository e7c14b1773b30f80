"""The error that the mesh causes, and refinement against it."""
