"""Which hosts DDS may reach. ROS reads that from environment variables; empty means unset."""

import os
from collections.abc import Mapping
from pathlib import Path

RANGE = 'ROS_AUTOMATIC_DISCOVERY_RANGE'
_LOCALHOST_ONLY = 'ROS_LOCALHOST_ONLY'  # Humble's only setting; in later ROS it overrules RANGE
_PEERS = ('ROS_STATIC_PEERS', 'ROS_DISCOVERY_SERVER', 'CYCLONEDDS_URI')
_PROFILES = ('FASTRTPS_DEFAULT_PROFILES_FILE', 'FASTDDS_DEFAULT_PROFILES_FILE')
HOST_PROFILE = 'host_only.xml'


def keep_to_host_by_default() -> None:
    # DDS would otherwise announce the testbed, and its cage, to the whole network.
    os.environ.setdefault(RANGE, 'LOCALHOST')
    if _is_humble(os.environ) and os.environ[RANGE] == 'LOCALHOST':
        os.environ[_LOCALHOST_ONLY] = '1'


def subnet_variables() -> dict[str, str]:
    """Static peers stay: they are how hosts meet where multicast is dropped."""
    return {RANGE: 'SUBNET', _LOCALHOST_ONLY: ''}


def host_variables(fast_dds_profile: Path | None) -> dict[str, str]:
    """The range LOCALHOST still answers a host that names this one as its static peer.

    So Fast DDS gets a profile that opens no socket beyond loopback. With any range but
    SYSTEM_DEFAULT, ROS would add an open transport to that profile.
    """
    found = dict.fromkeys(_PEERS, '') | {
        RANGE: 'LOCALHOST',
        _LOCALHOST_ONLY: '1' if _is_humble(os.environ) else '',
    }
    if fast_dds_profile:
        found |= dict.fromkeys(_PROFILES, str(fast_dds_profile))
        found |= {RANGE: 'SYSTEM_DEFAULT', 'SKIP_DEFAULT_XML_FILE': '1'}
    return found


def opening(variables: Mapping[str, str]) -> str | None:
    """The setting that lets DDS leave this host, if there is one."""
    for name in _PEERS + _PROFILES:
        if (value := variables.get(name)) and Path(value).name != HOST_PROFILE:
            return f'{name} is set'
    if variables.get(_LOCALHOST_ONLY) == '1':
        return None
    if _is_humble(variables):
        return f'{_LOCALHOST_ONLY} is not 1'
    reach = variables.get(RANGE) or 'unset'
    if reach in ('LOCALHOST', 'OFF') or (reach == 'SYSTEM_DEFAULT' and variables.get(_PROFILES[0])):
        return None
    return f'{RANGE} is {reach}'


def _is_humble(variables: Mapping[str, str]) -> bool:
    return variables.get('ROS_DISTRO') == 'humble'
