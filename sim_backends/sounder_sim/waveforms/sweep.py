"""S21 as a network analyser measures it."""

import math

import numpy as np

from sounder_ctl.correlator.sweep import WINDOWS
from sounder_ctl.instruments.kinds import Sweeps, SweepSettings
from sounder_sim.channel import Channel
from sounder_sim.history import History

_MOST_PHASES = 1 << 22


def swept(
    channel: Channel,
    start_s: float,
    settings: SweepSettings,
    outputs: History[bool],
    random: np.random.Generator,
) -> Sweeps:
    radio, points = channel.rig.radio, settings.points
    frequency_hz = np.linspace(settings.start_hz, settings.stop_hz, points)
    sweep_s = points / settings.if_bandwidth_hz
    times_s = start_s + np.arange(settings.sweeps, dtype=np.float64) * sweep_s
    power = _point_noise(channel, settings) * channel.noise(times_s, sweep_s)
    draws = random.standard_normal((settings.sweeps, 2 * points), np.float32).view(np.complex64)
    s21 = draws * np.sqrt(power / 2)[:, None]
    level_db, mistuning_hz = settings.power_dbm - radio.tx_power_dbm, channel.mistuning_hz(start_s)
    if mistuning_hz is not None and abs(mistuning_hz) < settings.if_bandwidth_hz:
        reception = channel.receive(
            times_s,
            level_db=level_db,
            mistuning_hz=mistuning_hz,
            switches=[outputs],
            most_paths=_MOST_PHASES // points,
        )
        offset_hz = frequency_hz - frequency_hz.mean()
        turns = np.outer(reception.doppler_hz, np.arange(points) / settings.if_bandwidth_hz)
        turns -= np.outer(reception.delay_ns * 1e-9, offset_hz)
        tilt_db = channel.truth.response_tilt_db * offset_hz / (radio.span_hz or math.inf)
        s21 = s21 + reception.output @ np.exp(2j * np.pi * turns) * 10 ** (tilt_db / 20)
    # S21 is a ratio, so more power lowers its noise and leaves the paths alone.
    return Sweeps(frequency_hz, (s21 * 10 ** (-level_db / 20)).astype(np.complex64))


def _point_noise(channel: Channel, settings: SweepSettings) -> float:
    """What gives the rig's floor with the rig's points, window and IF bandwidth."""
    radio = channel.rig.radio
    mean, *cosines = WINDOWS.get(radio.window, (1.0,)) if radio.points > 1 else (1.0,)
    noise_bins = 1 + sum(weight**2 for weight in cosines) / (2 * mean**2)
    bandwidths = settings.if_bandwidth_hz / radio.if_bandwidth_hz
    return channel.floor * radio.points / noise_bins * bandwidths
