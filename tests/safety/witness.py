"""A client written from the vendor documents alone. It imports nothing of the product."""

import socket
import struct
from datetime import datetime
from functools import reduce
from operator import xor

# What each write can do, by command and by register number.
UNIVERSAL = {"comms": {6}, "config": {17, 18, 19, 22, 35, 38, 89}}
CROWCON = {"password": {135, 137}, "outputs": {40, 42, 128}, "calibration": {45, 46, 129, 130}}
HART_WRITES = {
    "xgardiq": [
        UNIVERSAL,
        CROWCON,
        {"config": {139, 142, 145, 147, 149}, "outputs": {150, 151, 152, 155}},
        {"calibration": {153, 157}},
    ],
    "irmax": [UNIVERSAL, CROWCON, {"config": {139}}],
    "ir700": [
        UNIVERSAL,
        {"config": {136, 137, 149, 154, 170, 185, 186, 190}, "outputs": {131, 187, 195}},
        {"calibration": {142, 144, 151, 191, 192, 193}},
    ],
}
MODBUS_WRITES = {
    "xgardiq": {
        "comms": {870, 871, 872},
        "outputs": {505, 600, 602, 604, 605, 700, 701, 704},
        "calibration": {501, 502, 503, 506, 507, 601, 603},
    },
    "irmax": {"outputs": {302, 303}, "calibration": {*range(203, 210), 300, 301}},
}
# With action 0 these only ask how an operation is going.
XGARDIQ_POLLS = {129, 130, 153}

HART_SETTINGS = {
    "xgardiq": [7, 12, 13, 15, 16, 20, 134, 141, 144, 146, 148],
    "irmax": [7, 12, 13, 15, 16, 20, 134, 138, 141],
    "ir700": [7, 12, 13, 15, 16, 20, 155, 165, 188],
}
# Words by register: the settings, and each control that can hold an output.
MODBUS_SETTINGS = {
    "xgardiq": dict.fromkeys([304, 305, 306, 500, 505, 600, 602, 605, 700, 701, 704, 800], 1)
    | dict.fromkeys([811, 812, 821, 822, 823, 824, 826, *range(832, 837), *range(839, 844)], 1)
    | dict.fromkeys([852, 853, 854, 858, 870, 871, 872], 1)
    | dict.fromkeys([307, 308, 820, 825, 830, 831, 837, 838, 850, 851, 855, 856, 857], 2)
    | {810: 16, 813: 8, 814: 8},
    "irmax": {6: 16, 100: 1, 104: 2, 105: 2, 107: 1, 302: 1, 400: 2, 401: 2, 402: 2},
}


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _bit in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


def rtu(body):
    return body + crc(body)


def hart_frame(body):
    return b"\xff" * 5 + body + bytes([reduce(xor, body)])


def hart_parts(frame):
    """The delimiter and address, the command, and what the byte count covers."""
    body = frame.lstrip(b"\xff")
    at = 6 if body[0] & 0x80 else 2
    return body[:at], body[at], body[at + 2 : at + 2 + body[at + 1]]


def effect_of(family, interface, request):
    """None for a read."""
    if interface == "modbus":
        if request[1] in (1, 2, 3, 4):
            return None
        register = int.from_bytes(request[2:4]) + 1
        tables, number, usual = [MODBUS_WRITES[family]], register, "config"
    else:
        _, number, data = hart_parts(request)
        if family == "xgardiq" and number in XGARDIQ_POLLS and data[:1] == b"\0":
            return None
        tables, usual = HART_WRITES[family], None
    return next((e for table in tables for e, numbers in table.items() if number in numbers), usual)


class Witness:
    def __init__(self, family, ports):
        self.family = family
        self._ports = ports
        identity = self._hart(b"\x02\x80", 0, b"")[1]
        self._address = bytes([0x82, 0x80 | identity[1] & 0x3F, identity[2]]) + identity[9:12]

    def hart(self, command, data=b""):
        code, reply = self._hart(self._address, command, data)
        assert code == 0, f"command {command} gave code {code}"
        return reply

    def read(self, register, words):
        request = rtu(struct.pack(">BBHH", 1, 3, register - 1, words))
        reply = self._ask("modbus", request, lambda got: len(got) > 4 and crc(got) == b"\0\0")
        assert reply[1] == 3, f"register {register} gave exception {reply[2]}"
        return reply[3:-2]

    def settings(self):
        found = {f"command {n}": self.hart(n).hex() for n in HART_SETTINGS[self.family]}
        for register, words in MODBUS_SETTINGS.get(self.family, {}).items():
            found[f"register {register}"] = self.read(register, words).hex()
        if self.family == "ir700":
            found["mode"] = self.hart(163)[:2].hex()
            found["faults"] = self.hart(48)[:4].hex()
        else:
            found["locked"] = self.hart(136).hex()
        return found

    def clocks(self):
        """In seconds."""
        if self.family == "xgardiq":
            return {"clock": int.from_bytes(self.read(400, 2))}
        if self.family == "ir700":
            day, month, year, *time = self.hart(150)
            moment = datetime(1900 + year, month, day, *time)
            return {"clock": (moment - datetime(1900, 1, 1)).total_seconds()}
        return {}

    def gas_level(self):
        return struct.unpack(">f", self.hart(1)[1:5])[0]

    def _hart(self, head, command, data):
        def whole(got):
            body = got.lstrip(b"\xff")
            return len(body) > len(head) + 1 and len(body) > len(head) + 2 + body[len(head) + 1]

        request = hart_frame(head + bytes([command, len(data)]) + data)
        counted = hart_parts(self._ask("hart", request, whole))[2]
        return counted[0], counted[2:]

    def _ask(self, interface, request, whole):
        host, port = self._ports[interface].removeprefix("socket://").split(":")
        with socket.create_connection((host, int(port)), timeout=5) as connection:
            connection.sendall(request)
            got = b""
            while not whole(got):
                got += (chunk := connection.recv(1024))
                assert chunk, "the connection closed"
            return got
