"""The acceptance checks."""
