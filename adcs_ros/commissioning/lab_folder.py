"""The folder of `adcs commission`: the equipment, each step's state, and all results so far.

Only commission.json says which results are in force, and it is replaced whole. So the folder is a
consistent calibration whenever the command is stopped.
"""

import fcntl
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from adcs_ros.balancing.balancing_run import OVERLAY
from adcs_ros.calibration.outcome import Outcome
from adcs_ros.commissioning.steps import BALANCE, CHECK, STEPS, CommissioningStep
from adcs_ros.configuration.commissioned import EQUIPMENT, RECORD, SETTLED, read_record
from adcs_ros.configuration.loading import Layer, merge, read_layers, removed_sections, resolve
from adcs_ros.configuration.schema import Config
from adcs_ros.host.files import replacing
from adcs_ros.reports.outputs import make_folder, write_json
from adcs_ros.validation.errors import InputError
from adcs_ros.world.surroundings import Laboratory

_ABOUT = '# The equipment, without its calibration. After a change, run adcs commission again.\n'


class Folder:
    """Nothing is written until `adopt`."""

    def __init__(self, path: Path, sources: Sequence[str], overrides: Sequence[str]) -> None:
        self.path, self._lock = path, -1
        own, is_begun = path / EQUIPMENT, (path / RECORD).is_file()
        if not is_begun and path.is_dir() and any(path.iterdir()):
            raise InputError(f'{path} is not empty, and holds no commissioning; choose another')
        if not is_begun and not sources:
            raise InputError(f'{path} holds no commissioning yet; give your lab with --config')
        files = [own if Path(one).resolve() == path.resolve() else one for one in sources] or [own]
        self._layers = read_layers(files, overrides)
        self.equipment = resolve(self._layers)
        if not isinstance(self.equipment.world(), Laboratory):
            raise InputError(
                'Commissioning is for a table in a laboratory, and this configuration is in orbit. '
                'Use adcs calibrate, or add environment.lab.'
            )
        record = read_record(path) if is_begun else {'steps': {}}
        if record.get('emulated', self.is_emulated) != self.is_emulated:
            kind = 'a real' if self.is_emulated else 'an emulated'
            raise InputError(
                f'{path} holds the calibration of {kind} table, and this is not one; choose '
                'another folder'
            )
        self.steps = [step for step in STEPS if step.applies(self.equipment)]
        self.entries: dict[str, dict[str, Any]] = {
            step.name: record['steps'].get(step.name, {'state': 'to do'}) for step in self.steps
        }
        self.latest_take: dict[str, str] | None = record.get('latest_take')
        """The `name` and `path` of a recording that the next steps may share."""
        self.gone = [name for name in record['steps'] if name not in self.entries]
        """The steps that the equipment no longer has."""

    @property
    def is_emulated(self) -> bool:
        return self.equipment.is_simulated()

    def changed(self) -> list[CommissioningStep]:
        """The steps whose results were for other equipment."""
        noted = [step for step in self.steps if 'fingerprint' in self.entries[step.name]]
        return [
            step
            for step in noted
            if self.entries[step.name]['fingerprint'] != step.fingerprint(self.equipment)
        ]

    def adopt(self) -> None:
        """Locks the folder, stores the equipment, and outdates the steps that it has changed."""
        make_folder(self.path)
        self._lock = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f'another adcs commission is at work in {self.path}') from None
        for step in self.changed():
            if step.name == BALANCE and 'overlay' in self.entries[BALANCE]:
                self._carry_the_sliders_over()
            self._outdate(step, 'The equipment has changed.')
            self.latest_take = None
        for name in self.gone:
            self._outdate_what_needs(name)
        self._save()
        with replacing(self.path / EQUIPMENT) as partial:
            partial.write_text(_ABOUT + self._equipment_text(), 'utf-8')

    def close(self) -> None:
        if self._lock >= 0:
            os.close(self._lock)

    def owed(self) -> list[CommissioningStep]:
        return [step for step in self.steps if self.entries[step.name]['state'] not in SETTLED]

    def config_for(self, step: CommissioningStep) -> Config:
        """The equipment with the overlays of the earlier steps. `balance` also gets its own."""
        count = self.steps.index(step) + (step.name == BALANCE)
        earlier = [self.entries[one.name] for one in self.steps[:count]]
        overlays = [self.path / entry['overlay'] for entry in earlier if 'overlay' in entry]
        return resolve([*self._layers, *read_layers(overlays)])

    def new_place(self, kind: str, name: str) -> Path:
        """A new folder, named by the date."""
        stem, count = self.path / kind / f'{time.strftime("%Y-%m-%d_%H-%M-%S")}_{name}', 1
        while (place := stem.with_name(stem.name + f'_{count}' * (count > 1))).exists():
            count += 1
        make_folder(place)
        return place

    def relative(self, path: Path) -> str:
        return path.relative_to(self.path).as_posix()

    def note(
        self, step: CommissioningStep, state: str, remarks: Sequence[str], **files: Path
    ) -> None:
        """Records a step's state. An `overlay` among the files outdates the steps that need it."""
        entry: dict[str, Any] = {
            'state': state,
            'date': time.strftime('%Y-%m-%dT%H:%M:%S%z'),
            'remarks': list(remarks),
            'fingerprint': step.fingerprint(self.equipment),
        } | {key: self.relative(path) for key, path in files.items()}
        before, self.entries[step.name] = self.entries[step.name], entry
        if step.name == BALANCE:
            entry['given_positions'] = self._given_positions()
            if 'overlay' in before:  # it says where the sliders stand
                entry.setdefault('overlay', before['overlay'])
        if 'overlay' in files or 'overlay' in before:
            self._outdate_what_needs(step.name)
        self._save()

    def share_take(self, name: str | None, place: Path | None = None) -> None:
        self.latest_take = {'name': name, 'path': self.relative(place)} if name and place else None
        self._save()

    def _save(self) -> None:
        record = {'emulated': self.is_emulated, 'steps': self.entries}
        write_json(self.path / RECORD, record | {'latest_take': self.latest_take})

    def _carry_the_sliders_over(self) -> None:
        """The table's new settings hold, but its sliders stand where they were left.

        That is unless the equipment gives a slider a new position, as after homing it.
        """
        entry = self.entries[BALANCE]
        layer = read_layers([self.path / entry['overlay']])[0]
        sliders = [
            s.model_dump(mode='json', exclude_none=True) for s in self.equipment.table.sliders
        ]
        standing = [slider['position'] for slider in layer.data['table']['sliders']]
        for slider, position, given in zip(
            sliders, standing, entry['given_positions'], strict=False
        ):
            if slider['position'] == given:
                slider['position'] = position
        outcome = Outcome({'table': {'sliders': sliders}}, verdicts=['Where the sliders stand.'])
        outcome.overlay |= {'truth': layer.data['truth']} if 'truth' in layer.data else {}
        resolve(
            [*self._layers, Layer(f'the sliders as they stand in {layer.origin}', outcome.overlay)]
        )
        outcome.write_overlay(path := self.new_place('steps', BALANCE) / OVERLAY, BALANCE)
        entry |= {'overlay': self.relative(path), 'given_positions': self._given_positions()}

    def _given_positions(self) -> list[float]:
        return [slider.position for slider in self.equipment.table.sliders]

    def _outdate(self, step: CommissioningStep, why: str) -> None:
        entry = self.entries[step.name]
        if entry['state'] == 'skipped':
            entry['fingerprint'] = step.fingerprint(self.equipment)
            if step.name != CHECK:
                return
        fresh: dict[str, Any] = {'state': 'to do', 'remarks': [why] * ('date' in entry)}
        self.entries[step.name] = fresh
        if step.name == BALANCE:
            fresh |= {key: entry[key] for key in ('overlay', 'given_positions') if key in entry}
            fresh['fingerprint'] = step.fingerprint(self.equipment)
        if 'overlay' in entry:
            self._outdate_what_needs(step.name)

    def _outdate_what_needs(self, name: str) -> None:
        for step in self.steps:
            if name in step.needs:
                self._outdate(step, f'It builds on the step {name}, which has changed.')

    def _equipment_text(self) -> str:
        """The equipment as it was written, with its paths resolved so that the folder can move."""
        data, stored = merge(self._layers), self.equipment.stored()
        if 'program' in data.get('cage', {}):
            data['cage']['program'] = stored['cage']['program']
        if 'omm' in (orbit := data.get('environment', {}).get('orbit', {})):
            orbit['omm'] = stored['environment']['orbit']['omm']
        data |= dict.fromkeys(sorted(self.removed() - data.keys()))
        return yaml.safe_dump(data, sort_keys=False, default_flow_style=None, allow_unicode=True)

    def removed(self) -> set[str]:
        return removed_sections(self._layers)
