"""Parametric results from an STDF V4 file, the binary log of production testers."""

import gzip
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from analysis.errors import InputError
from analysis.qualification.names import prefixed, unit_factor, unit_of
from analysis.qualification.sheet import Sheet, told_apart
from analysis.wording import count, name_devices

_MAX_BYTES = 256 * 2**20
_MIR, _MRR, _PIR, _PRR, _PTR, _MPR = (1, 10), (1, 20), (5, 10), (5, 20), (15, 10), (15, 15)
# The first record, FAR, is two bytes long, which shows the byte order.
_ORDERS = {b"\x00\x02\x00\x0a": ">", b"\x02\x00\x00\x0a": "<"}
_GZIP = b"\x1f\x8b"
_UNUSABLE_TEST, _UNUSABLE_PARAMETER = 0b111111, 0b111
_SUPERSEDES_BY_PLACE = 0b10

_Key = tuple[int, str, int]
"""A test's number, its text, and which of its results."""


class _Fields:
    """A record's fields in order. A writer may leave out those at the end."""

    def __init__(self, data: bytes, order: str) -> None:
        self._data, self._order, self._at = data, order, 0

    def take(self, form: str) -> tuple[int, ...]:
        values = struct.unpack_from(self._order + form, self._data, self._at)
        self.skip(struct.calcsize(self._order + form))
        return values

    def optional(self, form: str) -> tuple[int, ...]:
        size = struct.calcsize(self._order + form)
        if self._at + size <= len(self._data):
            return self.take(form)
        self.skip(size)
        return ()

    def reals(self, how_many: int) -> list[float]:
        """As the shortest decimals that they stand for, so that 2.4 is not just above a limit of 2.4."""
        return [float(str(np.float32(value))) for value in self.optional(f"{how_many}f")]

    def skip(self, size: int) -> None:
        self._at += size

    def text(self) -> str:
        (size,) = self.optional("B") or (0,)
        raw = self._data[self._at : self._at + size].replace(b"\0", b"")
        self.skip(size)
        try:
            return " ".join(raw.decode().split())
        except UnicodeDecodeError:
            return " ".join(raw.decode("latin-1").split())


@dataclass
class _Log:
    """The file so far."""

    lot: str = ""
    first_text: dict[int, str] = field(default_factory=dict)
    defaults: dict[tuple[int, str], tuple[str, int]] = field(default_factory=dict)
    """A test's unit and display scale, which its first record sets."""
    tests: dict[_Key, None] = field(default_factory=dict)
    on_site: dict[tuple[int, int], dict[_Key, list[float]]] = field(default_factory=dict)
    parts: dict[str, dict[_Key, list[float]]] = field(default_factory=dict)
    at_place: dict[tuple[int, ...], str] = field(default_factory=dict)
    tested: int = 0
    unnamed: int = 0
    unusable: int = 0
    retested: list[str] = field(default_factory=list)

    def result(self, fields: _Fields, several: bool) -> None:
        number, head, site, test_flags, parameter_flags = fields.take("IBBBB")
        states, size = (fields.optional("HH") or (0, 0)) if several else (0, 1)
        fields.skip((states + 1) // 2)
        values, text = fields.reals(size), fields.text()
        text = text or self.first_text.get(number, "")
        self.first_text.setdefault(number, text)
        fields.text()  # ALARM_ID
        no_scale, scale = fields.optional("Bb") or (1, 0)
        fields.skip(10 + (8 + 2 * states) * several)  # The limits, and an MPR's inputs and pins.
        own_unit = fields.text()
        unit, _ = self.defaults.setdefault((number, text), (own_unit, 0 if no_scale & 1 else scale))
        factor = unit_factor(own_unit or unit, unit)
        usable = not (test_flags & _UNUSABLE_TEST or parameter_flags & _UNUSABLE_PARAMETER)
        if (part := self.on_site.get((head, site))) is None:
            return  # It only sets the defaults.
        for index, value in enumerate(values):
            key = number, text, index + 1 if size > 1 else 0
            self.tests[key] = None
            if usable and factor and not math.isnan(value):
                part.setdefault(key, []).append(value * factor)
            else:
                self.unusable += 1

    def end_part(self, fields: _Fields) -> None:
        head, site, flags = fields.take("BBB")
        fields.skip(6)
        place = fields.optional("hh")
        fields.skip(4)
        self.tested += 1
        name = fields.text()
        if flags & _SUPERSEDES_BY_PLACE and place in self.at_place:
            name = name or self.at_place[place]
            self.parts.pop(self.at_place[place], None)
            self.retested.append(name)
        elif name in self.parts:
            self.retested.append(name)
        self.unnamed += not name
        self.at_place[place] = name = name or str(self.tested)
        self.parts[name] = self.on_site.pop((head, site), {})


def is_stdf(path: Path) -> bool:
    """By its name too, so that a damaged one is not refused as a bad table."""
    if not path.is_file():
        return False
    try:
        return _unpacked(path, 4) in _ORDERS or bool({".std", ".stdf"} & {*map(str.lower, path.suffixes)})
    except InputError:
        return True


def read_stdf(path: Path) -> Sheet:
    """A row for each part, each test in the unit that the tester shows it in. A retest replaces the part."""
    log, ended = _Log(), False
    for at, kind, fields in _records(path):
        try:
            if kind in (_PTR, _MPR):
                log.result(fields, several=kind == _MPR)
            elif kind == _PIR:
                head, site = fields.take("BB")
                log.on_site[head, site] = {}
            elif kind == _PRR:
                log.end_part(fields)
            elif kind == _MIR:
                fields.skip(15)
                log.lot = fields.text()
        except struct.error:
            raise InputError(f"{path} is damaged: the record at byte {at:,} is too short.") from None
        ended = ended or kind == _MRR
    if not log.parts or not log.tests:
        raise InputError(f"{path} holds no parametric results of parts. Have the tester log them.")

    sheet = Sheet(str(path), list(log.parts), labels={"lot": [log.lot] * len(log.parts)})
    names = [(text or f"Test {number}") + f" #{index}" * bool(index) for number, text, index in log.tests]
    for key, name in zip(log.tests, told_apart(names, [key[0] for key in log.tests]), strict=True):
        unit, scale = log.defaults[key[:2]]
        shown = "%" if scale == 2 and unit in ("", "%") else prefixed(unit, -scale)
        factor = 10.0**scale if shown else 1.0
        sheet.units[name] = shown or unit_of(unit) or unit
        results = [[float(f"{value * factor:.9g}") for value in p.get(key, ())] for p in log.parts.values()]
        sheet.values[name] = [each[-1] if each else math.nan for each in results]
        sheet.earlier[name] = {row: each[:-1] for row, each in enumerate(results) if each[1:]}
    remarks = {
        "it has no closing record, so it may have been copied before the tester had finished": not ended,
        f"the last test of {name_devices(dict.fromkeys(log.retested))} replaces the earlier": log.retested,
        f"{count(log.unnamed, 'part')} with no PART_ID got numbers in the order of testing": log.unnamed,
        f"{count(log.unusable, 'result')} marked as unusable count as no reading": log.unusable,
    }
    sheet.warnings = [f"{path}: {remark}." for remark, applies in remarks.items() if applies]
    return sheet


def _unpacked(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            zipped = file.read(2) == _GZIP
            file.seek(0)
            return gzip.GzipFile(fileobj=file).read(most) if zipped else file.read(most)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be read ({error}). Copy it from the tester again.") from None


def _records(path: Path) -> Iterator[tuple[int, tuple[int, int], _Fields]]:
    data = _unpacked(path, _MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} holds over {_MAX_BYTES >> 20} MB. Log only the devices of this test.")
    # CPU type 0, a VAX, has floating-point numbers of its own.
    if (order := _ORDERS.get(data[:4])) is None or data[5:6] != b"\x04" or data[4] == 0:
        raise InputError(f"{path} is not STDF V4 with IEEE numbers. Have the tester save that, or CSV.")
    at, header = 0, struct.Struct(order + "HBB")
    while at < len(data):
        size, group, kind = header.unpack_from(data, at) if at + 4 <= len(data) else (0, 0, 0)
        if at + 4 + size > len(data):
            if not data[at:].strip(b"\0"):
                return
            raise InputError(f"{path} is cut short at byte {at:,}. Copy it from the tester again.")
        yield at, (group, kind), _Fields(data[at + 4 : at + 4 + size], order)
        at += 4 + size
