"""Checks of HART commands."""
