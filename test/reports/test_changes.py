"""`adcs compare` on the folders of two runs."""

import json

import pytest

from adcs_ros import load_config
from adcs_ros.simulation import simulate, write_bag


def test_two_runs_differ_by_their_settings_verdicts_and_calibrations(adcs, tmp_path):
    for name, amps, iron, sigma in (('before', 3, 1.0, 0.4), ('after', 0.7, 3.0, 0.3)):
        given = [
            f'cage.axes.z.max_current={amps}',
            'requirements.field_ut=1',
            f'calibrations={{iron: {{value: [{iron}, 0], sigma: [{sigma}, 1]}}}}',
        ]
        write_bag(simulate(load_config('table_cage', overrides=given), 5), tmp_path / f'{name}_bag')
        assert adcs('estimate', f'{name}_bag', '--out', name).returncode == 0
    done = adcs('compare', 'before', 'after', '--out', 'changes')
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / 'changes/summary.json').read_text())
    assert summary['settings'] == {'cage.axes.z.max_current': [3, 0.7]}
    assert summary['drift_sigmas']['iron'] == [pytest.approx(2 / 0.5)]
    assert [one[:7] for one in summary['figures']['Requirement: field']] == ['met, wi', 'NOT MET']
    assert 'Verdicts that changed: 1' in done.stdout and 'iron drifted by 4.0σ' in done.stdout

    for words, cause in [
        (['before', 'after', '--out', 'after'], 'holds other results'),
        (['before', 'after_bag', '--out', 'changes'], 'after_bag is no folder of results'),
        (['before', '--out', 'changes'], 'two or more folders'),
    ]:
        done = adcs('compare', *words)
        assert done.returncode == 2 and cause in done.stderr


def test_smoothing_is_a_setting(adcs, tmp_path):
    for name, summary in ('old', {}), ('plain', {'smoothed': False}), ('both', {'smoothed': True}):
        (tmp_path / name).mkdir()
        (tmp_path / name / 'summary.json').write_text(json.dumps(summary))
        (tmp_path / name / 'config.yaml').write_text(
            'estimator: {filter: usque}' * (name == 'both')
        )
    said = adcs('compare', 'old', 'plain', 'both', '--out', 'changes').stdout
    assert 'Settings that changed: 2.' in said and '--smooth: False → False → True' in said
