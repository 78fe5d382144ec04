"""The Crowcon XgardIQ over Modbus."""

from pytest_gasdev.devices.modbus.driver import ModbusDriver


class XgardiqModbus(ModbusDriver):
    pass
