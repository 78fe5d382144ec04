"""What an XgardIQ's two interfaces say in the same way."""

from pytest_gasdev.devices.detector import Detector

XGARDIQ_SPECIAL_FLAGS = frozenset(
    ("inhibited", "ramp", "relays_inhibited", "alarm_relay_test", "fault_relay_test")
)
_TECHNOLOGIES = {1: "toxic", 2: "oxygen", 3: "toxic", 4: "pellistor", 5: "infrared", 8: "infrared"}
_OXYGEN_IN_AIR, _CO2_IN_AIR = 20.9, 0.04
_CLEAN_AIR_LEVEL = 3
# The documents also print other currents for clean air, on these ranges.
_PRINTED_CLEAN_AIR = {("oxygen", 25.0): 17.6, ("co2", 5.0): 4.3}


def xgardiq_traits(technology: int, co2: int, relays: int, cross_gases: int) -> frozenset[str]:
    traits = {
        _TECHNOLOGIES.get(technology, "other"): True,
        "electrochemical": technology in (1, 2, 3),
        "co2": co2,
        "relays": relays,
        "cross_gas": cross_gases,
    }
    return frozenset(name for name, has in traits.items() if has)


def xgardiq_clean_air(traits: frozenset[str], sensor_range: float) -> float:
    if "oxygen" in traits:
        return _OXYGEN_IN_AIR
    if "co2" in traits:
        # A range above 100 cannot be in per cent by volume, so it is in ppm.
        return _CO2_IN_AIR * (10_000 if sensor_range > 100 else 1)
    return 0.0


def xgardiq_output_level(detector: Detector, choice: int) -> tuple[float, float]:
    """The mA that a configured level stands for: 1, 2 or 3 mA, or clean air."""
    if choice != _CLEAN_AIR_LEVEL:
        return choice + 1.0, choice + 1.0
    full_scale = detector.output_range()
    computed = 4 + 16 * detector.clean_air() / full_scale
    printed = [_PRINTED_CLEAN_AIR.get((trait, full_scale), computed) for trait in detector.traits]
    return min([computed, *printed]), max([computed, *printed])
