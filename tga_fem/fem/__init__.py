"""From a form file to a system of equations, and back to a function."""
