"""Mesh files: read on one rank into plain arrays, cleaned, and then distributed."""
