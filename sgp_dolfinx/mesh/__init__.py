"""Meshes: generators, readers, checks and distribution over ranks."""
