"""Checks of Modbus registers."""
