"""Drivers for units that speak Modbus."""
