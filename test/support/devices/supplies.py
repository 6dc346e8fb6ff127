"""Power supplies with coils on them, and the OreSat bridge.

To rehearse without hardware, this serves three Kepco supplies on ports 5025 to 5027:
./adcs exec env PYTHONPATH=test/support python -m devices.supplies
"""

import contextlib
import math
import re
import time
from collections import deque

from devices.lines import Device, Tcp

NUMBER = r'([-+]?[\d.]+)'
XON, XOFF = b'\x11', b'\x13'


class Output:
    """Constant current up to a voltage limit, into 4.6 Ω and 19 mH."""

    def __init__(self):
        self.volts = self.amps = self.peak = self._flowing = 0.0
        self.on, self.was_on, self.ohms, self._t = False, False, 4.6, time.monotonic()
        self._goals = deque([(-math.inf, 0.0)], maxlen=1000)

    def _goal(self):
        return math.copysign(min(abs(self.amps), self.volts / self.ohms), self.amps) * self.on

    def flowing(self):
        before, self._t = self._t, time.monotonic()
        goal = self._goal()
        self._flowing = goal + (self._flowing - goal) * math.exp((before - self._t) / 0.004)
        return self._flowing

    def flowed(self, seconds_ago):
        then = time.monotonic() - seconds_ago
        return next(goal for t, goal in reversed(list(self._goals)) if t <= then)

    def set(self, **values):
        self.flowing()
        vars(self).update(values)
        self.was_on |= self.on
        self.peak = max(self.peak, abs(self.amps))
        self._goals.append((time.monotonic(), self._goal()))


class Supply(Device):
    channels, no_error, ending = 1, '0,"No error"', '\n'
    least, most, most_volts = (0.0, 0.0, 0.0), math.inf, math.inf
    paired = ()
    """The channels that follow each other's voltage, as someone may have left them."""

    def __init__(self):
        super().__init__()
        self.outputs, self.errors = {n + 1: Output() for n in range(self.channels)}, []

    def obey(self, command):
        for pattern, action in self.commands().items():
            if found := re.fullmatch(pattern, command):
                reply = action(*found.groups())
                return None if reply is None else (reply + self.ending).encode()
        self.errors.append('-113,"Undefined header"')
        return None

    def next_error(self):
        return self.errors.pop(0) if self.errors else self.no_error

    def set(self, channel, **values):
        channel, amps = int(channel), values.get('amps')
        if values.get('volts', 0) > self.most_volts or (
            amps is not None and not self.least[channel - 1] <= amps <= self.most
        ):
            self.errors.append('-222,"Data out of range"')
            return
        self.outputs[channel].set(**values)
        if 'volts' in values and channel in self.paired:
            for other in self.paired:
                self.outputs[other].set(volts=values['volts'])

    def unpair(self):
        self.paired = ()

    def flowing(self, channel=1):
        return self.outputs[int(channel)].flowing()

    def is_off(self):
        return not any(
            output.on or abs(output.amps) > max(self.least[number - 1], 0)
            for number, output in self.outputs.items()
        )


class Rigol(Supply):
    channels = 3

    def commands(self):
        return {
            r'\*IDN\?': lambda: 'RIGOL TECHNOLOGIES,DP832,DP8C000000001,00.01.16',
            rf':SOUR([123]):VOLT {NUMBER}': lambda n, v: self.set(n, volts=float(v)),
            rf':SOUR([123]):CURR {NUMBER}': lambda n, v: self.set(n, amps=float(v)),
            r':OUTP CH([123]),(ON|OFF)': lambda n, v: self.set(n, on=v == 'ON'),
            r':MEAS:ALL\? CH([123])': lambda n: (
                f'{4.6 * self.flowing(n):.4f},{self.flowing(n):.4f},9.000'
            ),
            r':OUTP:TRAC CH([12]),OFF': self._stop_tracking,
            r':?SYST:ERR\?': self.next_error,
        }

    def _stop_tracking(self, channel):
        self.paired = tuple(n for n in self.paired if n != int(channel))

    def set(self, channel, **values):
        """A channel's voltage cannot be set while only the other's tracking is on."""
        if not ('volts' in values and self.paired == (3 - int(channel),)):
            super().set(channel, **values)


class SerialRigol(Rigol):
    ending = '\r\n'

    def split(self, data):
        *commands, rest = data.split(b'\r\n')
        return commands, rest


class Siglent(Supply):
    channels, no_error = 2, '0 No Error'

    def commands(self):
        return {
            r'\*IDN\?': lambda: (
                'Siglent Technologies,SPD3303X-E,SPD3XIDD000001,1.01.01.02.07R2,V3.0'
            ),
            rf'CH([12]):VOLT {NUMBER}': lambda n, v: self.set(n, volts=float(v)),
            rf'CH([12]):CURR {NUMBER}': lambda n, v: self.set(n, amps=float(v)),
            r'OUTP CH([12]),(ON|OFF)': lambda n, v: self.set(n, on=v == 'ON'),
            r'OUTP:TRACK 0': self.unpair,
            r'MEAS:CURR\? CH([12])': lambda n: f'{self.flowing(n):.3f}',
            r'SYST:ERR\?': lambda: self.next_error() if len(self.heard) % 2 or self.errors else '',
        }


class Keysight(Supply):
    """It refuses a current below its least. Someone may have left any of its modes on."""

    channels, no_error, least = 3, '+0,"No error"', (0.002, 0.001, 0.001)
    tracks, coupled, protected = False, (), ()

    def set(self, channel, **values):
        channel = int(channel)
        super().set(channel, **values)
        if 'volts' in values and self.tracks and channel > 1:
            self.outputs[5 - channel].set(volts=values['volts'])
        if 'on' in values and channel in self.coupled:
            for other in self.coupled:
                self.outputs[other].set(on=values['on'])
        if channel in self.protected and self.outputs[channel].amps > self.least[channel - 1]:
            self.outputs[channel].set(on=False)  # it trips on entering constant current

    def _unprotect(self, channel):
        self.protected = tuple(one for one in self.protected if one != int(channel))

    def commands(self):
        on = r'\(@([123])\)'
        return {
            r'\*IDN\?': lambda: 'Keysight Technologies,E36312A,MY00000001,2.1.0-1.0.4-1.12',
            rf'VOLT {NUMBER}, {on}': lambda v, n: self.set(n, volts=float(v)),
            rf'CURR {NUMBER}, {on}': lambda v, n: self.set(n, amps=float(v)),
            rf'OUTP ([01]), {on}': lambda v, n: self.set(n, on=v == '1'),
            r'OUTP:PAIR OFF': self.unpair,
            r'OUTP:TRAC OFF': lambda: setattr(self, 'tracks', False),
            r'OUTP:COUP:CHAN NONE': lambda: setattr(self, 'coupled', ()),
            rf'CURR:PROT:STAT OFF, {on}': self._unprotect,
            rf'MEAS:CURR\? {on}': lambda n: f'{self.flowing(n):+.5E}',
            r'SYST:ERR\?': self.next_error,
        }


class ClampingKeysight(Keysight):
    def set(self, channel, **values):
        if 'amps' in values:
            values['amps'] = max(values['amps'], self.least[int(channel) - 1])
        super().set(channel, **values)


class Kepco(Supply):
    """A BOP 36-12 with a BIT 4886 card. `lacks` matches the commands that another model has not."""

    least, most, most_volts = (-12.0,), 12.0, 36.0

    def __init__(self, model='BIT 4886 36-12', lacks=''):
        super().__init__()
        self.model, self._lacks, self.transients = model, lacks, 0
        self.in_current_mode, self.ranges_itself, self.is_remote = False, True, True

    def commands(self):
        known = {
            r'\*IDN\?': lambda: f'KEPCO,{self.model},E000001,4.2',
            r'SYST:REM ON': lambda: setattr(self, 'is_remote', True),
            r'FUNC:MODE CURR': self._enter_current_mode,
            r'CURR:RANG 1': lambda: setattr(self, 'ranges_itself', False),
            rf'VOLT {NUMBER}': lambda v: self.set(1, volts=float(v)),
            rf'CURR {NUMBER}': self._set_current,
            r'OUTP ([01])': lambda v: self.set(1, on=v == '1'),
            r'MEAS:CURR\?': self._average,
            r'SYST:ERR\?': self.next_error,
        }
        return {key: action for key, action in known.items() if not re.fullmatch(self._lacks, key)}

    def obey(self, command):
        if self.is_remote or command.endswith('?') or command.startswith('SYST:'):
            return super().obey(command)
        return None

    def _enter_current_mode(self):
        self.in_current_mode = self.ranges_itself = True

    def _set_current(self, value):
        output = self.outputs[1]
        was_low = abs(output.amps) < self.most / 4
        self.set(1, amps=float(value) * self.in_current_mode)
        if output.on and self.ranges_itself:
            self.transients += was_low != (abs(output.amps) < self.most / 4)

    def _average(self):
        return f'{sum(self.outputs[1].flowed(0.02 * n) for n in range(1, 17)) / 16:.5E}'


class EchoingKepco(Kepco):
    """As the Ethernet card does: each line comes back before any reply."""

    def receive(self, data, send):
        *lines, rest = data.split(b'\n')
        for line in lines:
            if not self.mute:
                send(line + b'\r\n')
            super().receive(line + b'\n', send)
        return rest


class SerialKepco(Kepco):
    """Each line is answered with XOFF, and what comes before the XON is lost."""

    ending = '\r\n'

    def __init__(self, model='BIT 4886 36-12', lacks=''):
        super().__init__(model, lacks)
        self.is_remote, self._busy_until = 'SYST:REM' in lacks, None

    def receive(self, data, send):
        line, ended, _lost = data.partition(b'\n')
        if self._busy_until:
            return b''
        if not ended:
            return data
        send(b'' if self.mute else XOFF)
        super().receive(line + ended, send)
        self._busy_until = time.monotonic() + 0.015
        return b''

    def idle(self, send):
        if self._busy_until and time.monotonic() > self._busy_until:
            self._busy_until = None
            send(b'' if self.mute else XON)


class Korad(Supply):
    """Commands have no terminator, and one that comes too soon is lost."""

    ending, _last = '', 0.0
    trips = True
    """With OCP, as its panel may be left, the output goes off on reaching the set current."""

    def split(self, data):
        before, self._last = self._last, time.monotonic()
        return [data] * (self._last - before > 0.03), b''

    def commands(self):
        return {
            r'\*IDN\?': lambda: 'KORAD KA3005P V5.8 SN:00000001',
            r'VSET1:(\d\d\.\d\d)': lambda v: self.set(1, volts=float(v)),
            r'ISET1:(\d\.\d\d\d)': lambda v: self.set(1, amps=float(v)),
            r'OUT([01])': lambda v: self.set(1, on=v == '1'),
            r'OCP([01])': lambda v: setattr(self, 'trips', v == '1'),
            r'IOUT1\?': lambda: f'{self.flowing():05.3f}',
        }

    def set(self, channel, **values):
        super().set(channel, **values)
        if self.trips and self.outputs[1].amps * self.outputs[1].ohms < self.outputs[1].volts:
            self.outputs[1].set(on=False)


class Zxy(Supply):
    ending = '\r\n'

    def commands(self):
        return {
            r'Aa': lambda: 'ZXY6005S',
            r'(Asu(\d+))': lambda echo, v: self.set(1, volts=int(v) / 100) or echo,
            r'(Asi(\d+))': lambda echo, v: self.set(1, amps=int(v) / 1000) or echo,
            r'(Aso([01]))': lambda echo, v: self.set(1, on=v == '1') or echo,
            r'Ari': lambda: f'Ari{round(self.flowing() * 1000):04d}',
        }


class Bridge(Device):
    """`flowing` gives the current of an axis, to note what the contacts had to break."""

    def __init__(self, flowing):
        super().__init__()
        self.state, self._flowing, self.broken = dict.fromkeys('xyz', 0), flowing, [0.0]

    def split(self, data):
        return [bytes([letter]) for letter in data], b''

    def obey(self, letter):
        if letter == 's':
            return ''.join(map(str, self.state.values())).encode() + b'\r\n'
        wanted = (
            dict.fromkeys('xyz', 0) if letter == 'a' else {letter.lower(): 1 + letter.isupper()}
        )
        self.broken += [self._flowing(axis) for axis in wanted if wanted[axis] != self.state[axis]]
        self.state |= wanted
        return None


if __name__ == '__main__':
    served = [Tcp(Kepco(), port).device for port in (5025, 5026, 5027)]
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            print(
                *(f'{s.flowing():+.3f} A {"on " if s.outputs[1].on else "off"}' for s in served),
                flush=True,
            )
            time.sleep(1)
