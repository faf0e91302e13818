"""The tga-fem command: argument parsing and printing."""
