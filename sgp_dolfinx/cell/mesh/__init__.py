"""The meshes of unit cells."""
