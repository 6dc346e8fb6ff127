"""What to say to each power supply."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, PositiveInt

from adcs_ros.validation.section import Settings

_BLANK = re.compile(r'\{(channel|volts|amps|centivolts|milliamps)(?::(\d{0,2}\.\df))?\}')


def fill(template: str, channel: int, volts: float = 0.0, amps: float = 0.0) -> str:
    values = {
        'channel': (channel, 'd'),
        'volts': (volts, '.2f'),
        'amps': (amps, '.3f'),
        'centivolts': (volts * 100, '.0f'),
        'milliamps': (amps * 1000, '.0f'),
    }

    def number(blank: re.Match[str]) -> str:
        value, usual = values[blank[1]]
        return format(value, blank[2] or usual)

    return _BLANK.sub(number, template)


def _known_blanks(template: str) -> str:
    if re.search(r'[^ -z|~]', fill(template, 1)):
        raise ValueError(
            'must be one line of ASCII, whose blanks are {channel}, {volts}, {amps}, {centivolts} '
            'or {milliamps}, with a format such as {amps:.4f} if need be'
        )
    return template


_Command = Annotated[str, AfterValidator(_known_blanks)]


class Dialect(Settings):
    identity: str
    """Text that the reply to `identify` must hold, so that no other instrument is driven."""
    models: tuple[str, ...] = ()
    """If given, that reply must also hold one of these."""
    identify: _Command = '*IDN?'
    """Asks the supply for its name."""
    remote: _Command | None = None
    """Takes control from the front panel, before switching off. It may be refused."""
    setup: tuple[_Command, ...] = ()
    """Sent once, with the output off."""
    optional_setup: tuple[_Command, ...] = ()
    """Sent after `setup`. Models that lack these may refuse them."""
    voltage: _Command
    """Sets the voltage limit."""
    current: _Command
    """Sets the current."""
    output_on: _Command
    """Switches the output on."""
    output_off: _Command
    """Switches the output off."""
    measure: _Command
    """Asks for the current that flows."""
    measure_cell: int = 0
    """Which cell of the reply to `measure` is the current, from 0, if the reply has commas."""
    measure_unit: PositiveFloat = 1.0
    """Amps in one unit of the reply to `measure`."""
    readback_time: float = Field(default=0.0, ge=0, le=1)
    """Seconds that the reply to `measure` takes to catch up with a change, if it is an average."""
    error: _Command | None = None
    """Asks for the oldest error, whose code is 0 if there is none."""
    bipolar: bool = False
    """Whether the current may be negative."""
    ratings: tuple[tuple[PositiveFloat, PositiveFloat], ...] = ()
    """The volts and amps of each channel, if known."""
    least_currents: tuple[NonNegativeFloat, ...] = ()
    """The amps that each channel is set to in place of zero, if it cannot be set to zero."""
    joined_channels: tuple[PositiveInt, ...] = ()
    """Channels that are not isolated from each other."""
    paired_channels: tuple[PositiveInt, ...] = ()
    """Channels that can be made to track each other, or be put in series or in parallel."""
    unpair: _Command | tuple[_Command, ...] | None = None
    """One or more commands that make the `paired_channels` independent. They are sent if each of
    those channels feeds an axis, and may be refused."""
    pause: float = Field(default=0.0, ge=0, le=0.5)
    """Seconds between two commands."""
    reply_pause: NonNegativeFloat = Field(default=0.0, le=0.5)
    """Seconds between a question and reading its reply."""
    terminator: str = '\n'
    """Ends each command. If empty, a reply ends when the line falls silent."""
    serial_terminator: str | None = None
    """Ends each command on a serial port, if that differs from `terminator`."""
    echoes: bool = False
    """Whether the supply repeats each command back, before any value."""
    baud: int = 9600
    """Bits a second, on a serial port."""

    def is_named_in(self, reply: str) -> bool:
        return self.identity.lower() in reply.lower() and any(
            model.lower() in reply.lower() for model in self.models or ['']
        )

    def least_current(self, channel: int) -> float:
        return self.least_currents[channel - 1] if channel <= len(self.least_currents) else 0.0


DIALECTS = {
    'rigol_dp832': Dialect(
        identity='DP832',
        voltage=':SOUR{channel}:VOLT {volts}',
        current=':SOUR{channel}:CURR {amps}',
        output_on=':OUTP CH{channel},ON',
        output_off=':OUTP CH{channel},OFF',
        measure=':MEAS:ALL? CH{channel}',
        measure_cell=1,
        error=':SYST:ERR?',
        ratings=((32, 3.2), (32, 3.2), (5.3, 3.2)),
        joined_channels=(2, 3),
        paired_channels=(1, 2),
        unpair=':OUTP:TRAC CH{channel},OFF',
        pause=0.01,
        serial_terminator='\r\n',
    ),
    'siglent_spd3303x': Dialect(
        identity='3303X',
        voltage='CH{channel}:VOLT {volts}',
        current='CH{channel}:CURR {amps}',
        output_on='OUTP CH{channel},ON',
        output_off='OUTP CH{channel},OFF',
        measure='MEAS:CURR? CH{channel}',
        error='SYST:ERR?',
        ratings=((32, 3.2), (32, 3.2)),
        paired_channels=(1, 2),
        unpair='OUTP:TRACK 0',
        pause=0.025,
        reply_pause=0.1,
    ),
    'keysight_e36312a': Dialect(
        identity='E36312A',
        optional_setup=(
            'CURR:PROT:STAT OFF, (@{channel})',  # it trips in constant current, as a coil is driven
            'OUTP:COUP:CHAN NONE',  # or one output would switch the others with it
        ),
        voltage='VOLT {volts}, (@{channel})',
        current='CURR {amps}, (@{channel})',
        output_on='OUTP 1, (@{channel})',
        output_off='OUTP 0, (@{channel})',
        measure='MEAS:CURR? (@{channel})',
        error='SYST:ERR?',
        ratings=((6, 5), (25, 1), (25, 1)),
        least_currents=(0.002, 0.001, 0.001),
        paired_channels=(2, 3),
        unpair=('OUTP:PAIR OFF', 'OUTP:TRAC OFF'),
        pause=0.01,
    ),
    'kepco_bop': Dialect(
        identity='KEPCO',
        models=('BOP', 'BIT'),  # a BOP with an interface card may give only the card's name
        remote='SYST:REM ON',
        setup=('FUNC:MODE CURR',),
        optional_setup=('CURR:RANG 1',),  # or there is a spike at a quarter of full scale
        voltage='VOLT {volts}',
        current='CURR {amps:.4f}',
        output_on='OUTP 1',
        output_off='OUTP 0',
        measure='MEAS:CURR?',
        readback_time=0.4,  # it averages over 0.32 s, and a serial line adds to that
        error='SYST:ERR?',
        bipolar=True,
        pause=0.01,
    ),
    'korad_ka3005p': Dialect(
        identity='3005P',
        setup=('OCP0',),  # or it switches off as soon as the set current flows
        voltage='VSET1:{volts:05.2f}',
        current='ISET1:{amps}',
        output_on='OUT1',
        output_off='OUT0',
        measure='IOUT1?',
        ratings=((30, 5),),
        pause=0.085,
        terminator='',
    ),
    'zxy6005s': Dialect(
        identity='ZXY6005',
        identify='Aa',
        voltage='Asu{centivolts}',
        current='Asi{milliamps}',
        output_on='Aso1',
        output_off='Aso0',
        measure='Ari',
        measure_unit=1e-3,
        ratings=((60, 5),),
        echoes=True,
    ),
}
