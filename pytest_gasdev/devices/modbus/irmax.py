"""The Crowcon IRmax over Modbus."""

from pytest_gasdev.devices.modbus.driver import ModbusDriver


class IrmaxModbus(ModbusDriver):
    pass
