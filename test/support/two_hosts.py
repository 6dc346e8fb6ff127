"""A network of our own."""

import contextlib
import ctypes
import os
import subprocess
from pathlib import Path

_setns = ctypes.CDLL(None).setns


class Hosts:
    """Two network namespaces, joined to each other and to nothing else."""

    def __init__(self):
        self.names = [f'adcs{os.getpid()}{side}' for side in ('table', 'desk')]

    def join(self):
        self._ip('link add wifi netns {} type veth peer name wifi netns {}'.format(*self.names))
        for number, name in enumerate(self.names, 1):
            for words in (
                f'addr add 192.0.2.{number}/24 dev wifi',
                'link set lo up',
                'link set wifi up',
                'route add 224.0.0.0/4 dev wifi',
            ):
                self._ip(f'-n {name} {words}')

    def _ip(self, words):
        subprocess.run(['ip', *words.split()], check=True)

    def lose(self, percent):
        drop = 'drop' if percent == 100 else f'numgen random mod 100 < {percent} drop'
        chain = f'type filter hook input priority 0; iifname wifi {drop};'
        rules = 'flush ruleset\ntable ip air { chain c { ' + chain + ' }; }\n'
        for name in self.names:
            subprocess.run(
                ['ip', 'netns', 'exec', name, 'nft', '-f', '-'], input=rules, text=True, check=True
            )

    def prefix(self, side, *variables):
        # Shared memory would carry the messages round the network.
        wide = ['ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET', 'FASTDDS_BUILTIN_TRANSPORTS=UDPv4']
        return ['ip', 'netns', 'exec', self.names[side], 'env', *wide, *variables]

    @contextlib.contextmanager
    def inside(self, side):
        """A socket that is made in this block is on that host."""
        with Path('/proc/thread-self/ns/net').open() as home:
            with Path('/run/netns', self.names[side]).open() as away:
                assert _setns(away.fileno(), 0) == 0
            try:
                yield
            finally:
                _setns(home.fileno(), 0)
