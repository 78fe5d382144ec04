"""Status bits that are stuck, dropped or swapped, whichever interface carries them."""

from collections.abc import Callable, Container, Mapping
from functools import partial

from pytest_gasdev.sim.defects.sheet import Change, Sheet

Place = tuple[int, int]  # the byte or register, and the bit
# Makes the change that passes one byte or register through a function.
Filter = Callable[[int, Callable[[int], int]], Change]

_STUCK_EVERY = 5


def bit_defects(
    sheet: Sheet,
    table: str,
    places: Mapping[str, Place],
    through: Filter,
    variants: Mapping[str, str] | None = None,
    both_ports: Container[str] = (),
) -> None:
    """Each bit is dropped or swapped with the next, by turns, and every fifth is also stuck."""
    names = {place: name for name, place in places.items()}
    for index, (name, (at, bit)) in enumerate(places.items()):
        key, label = f"{table}.{name}", f"{table} bit for {name}"
        add = partial(
            sheet.add, "bit", variant=(variants or {}).get(name, ""), both_ports=name in both_ports
        )
        if index % 2 and (other := names.get((at, bit + 1))):
            text = f"The {label} is swapped with that for {other}"
            add(f"{key}-swapped", f"{key} {table}.{other}", text, through(at, partial(_swap, bit)))
        else:
            add(
                f"{key}-dropped", key, f"The {label} is never set", through(at, partial(_drop, bit))
            )
        if index % _STUCK_EVERY == 2:
            add(f"{key}-stuck", key, f"The {label} is always set", through(at, partial(_set, bit)))


def unused_bit(sheet: Sheet, table: str, place: Place, through: Filter) -> None:
    at, bit = place
    text = f"Unused {table} bit {bit} of {at} is set"
    change = through(at, partial(_set, bit))
    sheet.add("bit", f"{table}-unused-{at}-{bit}", f"{table}.unused", text, change)


def _drop(bit: int, word: int) -> int:
    return word & ~(1 << bit)


def _set(bit: int, word: int) -> int:
    return word | 1 << bit


def _swap(bit: int, word: int) -> int:
    return word ^ 0b11 << bit if (word >> bit & 0b11) in (0b01, 0b10) else word
