"""The driver for any Modbus unit."""

from pytest_gasdev.devices.detector import Detector


class ModbusDriver(Detector):
    pass
