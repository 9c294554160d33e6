"""The commands that Tektronix's MSO 4/5/6 and DPO70000 have in common."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sounder_sim.wire._scope import MAX_POINTS, Record, ScopeModel, Trigger
from sounder_sim.wire._scpi import Reply, handles
from sounder_sim.wire._scpi_settings import Choice, Flag, Number, Setting, ladder
from sounder_sim.wire._scpi_syntax import Call, ScpiError, block

_DIVISIONS = 10
_RATES = ladder((1, 1.25, 2.5, 3.125, 5, 6.25), up=False)
_ENCODINGS = {
    "RIB": ("RI", "MSB"),
    "RPB": ("RP", "MSB"),
    "SRI": ("RI", "LSB"),
    "SRP": ("RP", "LSB"),
}


class Tektronix(ScopeModel):
    steps = 64_000
    position_in_codes: ClassVar[bool]
    """The vertical position shows in YOFF, where newer families fold it into YZERO."""
    quirks: ClassVar[dict[str, str]] = ScopeModel.quirks | {
        "keeps-replies": "A new connection first gets replies that an earlier one left unread.",
        "channel-off": "Channel 2 is switched off once, just before its transfer.",
        "no-reference": "Nothing reaches the reference input.",
    }

    headers = Flag("HEADer", True)
    verbose = Flag("VERBose", True)
    events_enabled = Number("DESE", 255, 0, 255, snap=round)
    shown = Flag("SELect:CH#", False)
    scale_v = Number("CH#:SCAle", 0.1, 0.001, 1, clamps=True)
    position = Number("CH#:POSition", 0.0, -5, 5, clamps=True)
    offset_v = Number("CH#:OFFSet", 0.0, -5, 5, clamps=True)
    termination = Number("CH#:TERmination", 1e6, 50, 1e6, clamps=True)
    coupling = Choice("CH#:COUPling", "DC", "AC")
    mode = Choice("ACQuire:MODe", "SAMple", "PEAKdetect", "HIRes", "AVErage", "ENVelope")
    stops_after = Choice("ACQuire:STOPAfter", "RUNSTop", "SEQuence")
    horizontal_mode = Choice("HORizontal:MODE", "AUTO", "MANual")
    rate_hz = Number("HORizontal:MODE:SAMPLERate", 6.25e9, 10, 25e9, snap=_RATES, clamps=True)
    points = Number("HORizontal:MODE:RECOrdlength", 2500, 1000, MAX_POINTS, snap=round, clamps=True)
    trigger_percent = Number("HORizontal:POSition", 50.0, 0, 100, clamps=True)
    fast_frame = Flag("HORizontal:FASTframe:STATE", False)
    reference = Choice("ROSc:SOUrce", "INTERnal", "EXTernal")
    trigger_type = Choice("TRIGger:A:TYPe", "EDGE", "LOGIc")
    trigger_source = Choice("TRIGger:A:EDGE:SOUrce", "CH#", "AUXiliary", "LINE")
    slope = Choice("TRIGger:A:EDGE:SLOpe", "RISe", "FALL", "EITher")
    level_v = Number("TRIGger:A:LEVel:CH#", 0.0, -5, 5, clamps=True)
    auxiliary_level_v = Number("TRIGger:AUXLevel", 1.4, -5, 5, clamps=True)
    sweep = Choice("TRIGger:A:MODe", "AUTO", "NORMal")
    source = Choice("DATa:SOUrce", "CH#")
    encoding = Choice("DATa:ENCdg", "RIBinary", "RPBinary", "SRIbinary", "SRPbinary")
    width = Number("WFMOutpre:BYT_Nr", 1, 1, 2, snap=round)
    first = Number("DATa:STARt", 1, 1, 1e9, snap=round)
    last = Number("DATa:STOP", 2500, 1, 1e9, snap=round)

    def reset(self) -> None:
        super().reset()
        self.shown[1] = True
        self._readable: list[ScpiError] = []
        self._manual_points = self.points.value

    def leave_odd_state(self) -> None:
        super().leave_odd_state()
        self.first.value, self.last.value, self.position[1] = 100, 500, 2.0
        self.events_enabled.value, self.encoding.value = 0, "RPB"
        self.start(free_running=True)

    def changed(self, setting: Setting[Any], suffix: int) -> None:
        if setting is self.points and self.horizontal_mode.value == "AUTO":
            self.points.value = self._manual_points
        self._manual_points = self.points.value

    def labels_replies(self) -> bool:
        return self.headers.value

    def backlog(self) -> list[bytes]:
        if not self.quirk("keeps-replies"):
            return []
        identity = f"{self.identity.format(serial=self.serial)}\n".encode()
        return [block(bytes(range(256)) * 400) + b"\n", b"1\n", identity, identity]

    def is_busy(self) -> bool:
        return self.is_acquiring() and self.stops_after.value == "SEQ"

    def planned(self) -> Record:
        points = int(self.points.value)
        lead = round(self.trigger_percent.value / 100 * points)
        return Record(self.rate_hz.value, points, lead, self.mode.value == "HIR")

    def trigger(self) -> Trigger:
        source, auto = self.trigger_source.value, self.sweep.value == "AUTO"
        if source.startswith("CH"):
            return Trigger(int(source[-1]), self.level_v[int(source[-1])], auto)
        return Trigger(source.lower(), self.auxiliary_level_v.value, auto)

    def vertical(self, channel: int) -> tuple[float, float]:
        scale_v = self.scale_v[channel]
        return _DIVISIONS * scale_v, self.offset_v[channel] - self.position[channel] * scale_v

    def is_shown(self, channel: int) -> bool:
        return self.shown[channel]

    @property
    def _channel(self) -> int:
        return int(self.source.value[-1])

    def _window(self) -> range:
        first, last = sorted((int(self.first.value), int(self.last.value)))
        return range(self.record().points)[first - 1 : last]

    def _volts_per_code(self) -> float:
        return self.vertical(self._channel)[0] / self.steps * (256 if self.width.value == 1 else 1)

    def _zero(self) -> tuple[float, float]:
        """YOFF and YZERO."""
        code = 2.0 ** (8 * self.width.value - 1) * (_ENCODINGS[self.encoding.value][0] == "RP")
        if not self.position_in_codes:
            return code, self.vertical(self._channel)[1]
        shift_v = self.position[self._channel] * self.scale_v[self._channel]
        return code + shift_v / self._volts_per_code(), self.offset_v[self._channel]

    def _encode(self, codes: NDArray[np.int16]) -> Reply:
        (sign, order), window = _ENCODINGS[self.encoding.value], self._window()
        words = codes[window.start : window.stop].view(np.uint16)
        if sign == "RP":
            words = words ^ np.uint16(0x8000)
        if self.width.value == 1:
            return self.block_of((words >> 8).astype(np.uint8))
        return self.block_of(words.astype("<u2" if order == "LSB" else ">u2", copy=False))

    @handles("CURVe?")
    def _curve(self, call: Call) -> Reply:
        return self.transfer(self._channel, self._encode)

    @handles("SELect:CH#?")
    def _is_selected(self, call: Call) -> Reply:
        if call.suffix == 2 and self.quirk_once("channel-off"):
            self.shown[2] = False
        return str(int(self.shown[call.suffix]))

    @handles("ACQuire:STATE")
    def _set_state(self, call: Call) -> None:
        word = call.text().upper()
        if word == "RUN" or (word != "STOP" and call.flag()):
            self.start(free_running=self.stops_after.value != "SEQ")
        else:
            self.stop()

    @handles("ACQuire:STATE?")
    def _state(self, call: Call) -> Reply:
        return str(int(self.looks_running()))

    @handles("ROSc:STATE?")
    def _lock(self, call: Call) -> Reply:
        lost = self.reference.value == "EXT" and self.quirk("no-reference")
        return "UNLOCKED" if lost else "LOCKED"

    @handles("WFMOutpre:NR_Pt?")
    def _count(self, call: Call) -> Reply:
        return str(len(self._window()))

    @handles("WFMOutpre:XINcr?")
    def _step(self, call: Call) -> Reply:
        return f"{1 / self.record().rate_hz:.8E}"

    @handles("WFMOutpre:XZEro?")
    def _time_zero(self, call: Call) -> Reply:
        # Only the part of a sample by which the trigger missed one, new with every capture.
        return f"{self.completions % 5 / 20 / self.record().rate_hz:.8E}"

    @handles("WFMOutpre:PT_Off?")
    def _trigger_point(self, call: Call) -> Reply:
        return str(self.record().lead - self._window().start)

    @handles("WFMOutpre:YMUlt?")
    def _scale(self, call: Call) -> Reply:
        return f"{self._volts_per_code():.8E}"

    @handles("WFMOutpre:YOFf?")
    def _zero_code(self, call: Call) -> Reply:
        return f"{self._zero()[0]:.8E}"

    @handles("WFMOutpre:YZEro?")
    def _zero_volts(self, call: Call) -> Reply:
        return f"{self._zero()[1]:.8E}"

    @handles("WFMOutpre:ENCdg?")
    def _binary(self, call: Call) -> Reply:
        return "BINARY" if self.verbose.value else "BIN"

    @handles("WFMOutpre:BN_Fmt?")
    def _sign(self, call: Call) -> Reply:
        return _ENCODINGS[self.encoding.value][0]

    @handles("WFMOutpre:BYT_Or?")
    def _order(self, call: Call) -> Reply:
        return _ENCODINGS[self.encoding.value][1]

    @handles("WFMOutpre:XUNit?", "HORizontal:MAIn:UNIts?")
    def _time_unit(self, call: Call) -> Reply:
        return '"s"'

    @handles("WFMOutpre:YUNit?")
    def _level_unit(self, call: Call) -> Reply:
        return '"V"'

    @handles("*ESR?")
    def read_events(self, call: Call) -> Reply:
        self._readable = list(self.errors)
        self.errors.clear()
        return str(int(str(super().read_events(call))) & int(self.events_enabled.value))

    @handles("ALLEv?")
    def _all_events(self, call: Call) -> Reply:
        events, self._readable = self._readable, []
        if not events and self.errors:
            return '1,"No events to report - new events pending *ESR?"'
        listed = ",".join(f'{-event.code},"{event}"' for event in events)
        return listed or '0,"No events to report - queue empty"'

    @handles("SYSTem:ERRor[:NEXT]?")
    def next_error(self, call: Call) -> Reply:
        raise ScpiError(-113)
