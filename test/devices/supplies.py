"""Power supplies with coils on them, and the OreSat bridge.

To rehearse without hardware, this serves three Kepco supplies on ports 5025 to 5027:
./adcs exec env PYTHONPATH=test python -m devices.supplies
"""

import contextlib
import math
import re
import time

from devices.lines import Device, Tcp

NUMBER = r'([-+]?[\d.]+)'


class Output:
    """Constant current up to a voltage limit, into 4.6 Ω and 19 mH."""

    def __init__(self):
        self.volts = self.amps = self.peak = self._flowing = 0.0
        self.on, self.was_on, self.ohms, self._t = False, False, 4.6, time.monotonic()

    def flowing(self):
        before, self._t = self._t, time.monotonic()
        goal = math.copysign(min(abs(self.amps), self.volts / self.ohms), self.amps) * self.on
        self._flowing = goal + (self._flowing - goal) * math.exp((before - self._t) / 0.004)
        return self._flowing

    def set(self, **values):
        self.flowing()
        vars(self).update(values)
        self.was_on |= self.on
        self.peak = max(self.peak, abs(self.amps))


class Supply(Device):
    channels, no_error, ending, lowest = 1, '0,"No error"', '\n', 0.0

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
        if values.get('amps', 0) < self.lowest:
            self.errors.append('-222,"Data out of range"')
        else:
            self.outputs[int(channel)].set(**values)

    def flowing(self, channel=1):
        return self.outputs[int(channel)].flowing()

    def is_off(self):
        return not any(output.on or output.amps for output in self.outputs.values())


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
            r':?SYST:ERR\?': self.next_error,
        }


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
            r'MEAS:CURR\? CH([12])': lambda n: f'{self.flowing(n):.3f}',
            r'SYST:ERR\?': lambda: self.next_error() if len(self.heard) % 2 or self.errors else '',
        }


class Keysight(Supply):
    channels, no_error = 3, '+0,"No error"'

    def commands(self):
        on = r'\(@([123])\)'
        return {
            r'\*IDN\?': lambda: 'Keysight Technologies,E36312A,MY00000001,2.1.0-1.0.4-1.12',
            rf'VOLT {NUMBER}, {on}': lambda v, n: self.set(n, volts=float(v)),
            rf'CURR {NUMBER}, {on}': lambda v, n: self.set(n, amps=float(v)),
            rf'OUTP ([01]), {on}': lambda v, n: self.set(n, on=v == '1'),
            rf'MEAS:CURR\? {on}': lambda n: f'{self.flowing(n):+.5E}',
            r'SYST:ERR\?': self.next_error,
        }


class Kepco(Supply):
    lowest, in_current_mode = -12.0, False

    def commands(self):
        return {
            r'\*IDN\?': lambda: 'KEPCO,BIT 4886 36-12,E000001,4.2',
            r'FUNC:MODE CURR': lambda: setattr(self, 'in_current_mode', True),
            rf'VOLT {NUMBER}': lambda v: self.set(1, volts=float(v)),
            rf'CURR {NUMBER}': self._set_current,
            r'OUTP ([01])': lambda v: self.set(1, on=v == '1'),
            r'MEAS:CURR\?': lambda: f'{self.flowing():.5E}',
        }

    def _set_current(self, value):
        self.set(1, amps=float(value) * self.in_current_mode)


class Korad(Supply):
    """Commands have no terminator, and one that comes too soon is lost."""

    ending, _last = '', 0.0

    def split(self, data):
        before, self._last = self._last, time.monotonic()
        return [data] * (self._last - before > 0.03), b''

    def commands(self):
        return {
            r'\*IDN\?': lambda: 'KORAD KA3005P V5.8 SN:00000001',
            r'VSET1:(\d\d\.\d\d)': lambda v: self.set(1, volts=float(v)),
            r'ISET1:(\d\.\d\d\d)': lambda v: self.set(1, amps=float(v)),
            r'OUT([01])': lambda v: self.set(1, on=v == '1'),
            r'IOUT1\?': lambda: f'{self.flowing():05.3f}',
        }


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
