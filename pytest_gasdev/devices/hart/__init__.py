"""Drivers for HART interfaces."""
