"""An OMM, in each of its forms, is the orbit of the TLE that has the same elements."""

import json

import numpy as np
import pytest
from sgp4.io import fix_checksum

from adcs_ros import InputError, load_config, read_log
from adcs_ros.campaigns.variations import CampaignPlan
from adcs_ros.configuration.loading import Layer, merge, read_layers, resolve

TLE = [
    fix_checksum('1 70123U 26001A   26079.53125000  .00002000  00000+0  31000-3 0  999'),
    fix_checksum('2 70123  97.4000  20.5000 0012000  91.0000 268.0000 15.21000000    1'),
]
ABOUT = {'OBJECT_NAME': 'CUBE, ONE', 'OBJECT_ID': '2026-001A'}
FRAME = {'CENTER_NAME': 'EARTH', 'REF_FRAME': 'TEME', 'TIME_SYSTEM': 'UTC'}
FIELDS = ABOUT | {
    'EPOCH': '2026-03-20T12:45:00.000000',
    'MEAN_MOTION': 15.21,
    'ECCENTRICITY': '.0012',
    'INCLINATION': 97.4,
    'RA_OF_ASC_NODE': 20.5,
    'ARG_OF_PERICENTER': 91,
    'MEAN_ANOMALY': 268,
    'EPHEMERIS_TYPE': 0,
    'CLASSIFICATION_TYPE': 'U',
    'NORAD_CAT_ID': 799500123,
    'ELEMENT_SET_NO': 999,
    'REV_AT_EPOCH': 1,
    'BSTAR': '.31E-3',
    'MEAN_MOTION_DOT': '.2E-4',
    'MEAN_MOTION_DDOT': 0,
}
OTHER = FIELDS | {'OBJECT_NAME': 'OTHER', 'NORAD_CAT_ID': 100456, 'MEAN_ANOMALY': 10}
STAMPS = 1774010700 + np.array([0, 3000, 5 * 86400.0])


def as_csv(records, delimiter=',', point='.'):
    rows = [
        [f'"{v}"' if k == 'OBJECT_NAME' else str(v).replace('.', '.' if k == 'EPOCH' else point)
         for k, v in one.items()]
        for one in records
    ]  # fmt: skip
    return ''.join(delimiter.join(row) + '\r\n' for row in [FIELDS, *rows])


def as_kvn(records):
    head = {'CCSDS_OMM_VERS': '2.0', 'CREATION_DATE': '', 'MEAN_ELEMENT_THEORY': 'SGP/SGP4'}
    return ''.join(
        f'{key:<14} = {value}{" [deg]" * (key == "INCLINATION")}\nCOMMENT a = b\n'
        for one in records
        for key, value in (head | FRAME | one).items()
    )


def as_xml(records, namespace=''):
    def group(name, fields):
        return f'<{name}>{"".join(f"<{k}>{v}</{k}>" for k, v in fields)}</{name}>'

    messages = ''.join(
        '<omm><header><CREATION_DATE/></header><body><segment>'
        + group('metadata', [*one[:2], *FRAME.items(), ('MEAN_ELEMENT_THEORY', 'SGP4')])
        + f'<data>{group("meanElements", one[2:9])}{group("tleParameters", one[9:])}</data>'
        + '</segment></body></omm>'
        for one in (list(record.items()) for record in records)
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm{namespace}>{messages}</ndm>\n'


FORMS = {
    'json': json.dumps,
    'csv': as_csv,
    'csv with decimal commas': lambda records: 'Our orbits\n' + as_csv(records, ';', ','),
    'csv with a row of units': lambda records: as_csv(records).replace('\n', '\n,,UTC,rev/d\n', 1),
    'kvn': as_kvn,
    'xml': as_xml,
    'xml in a namespace': lambda records: as_xml(records, ' xmlns="urn:ccsds:schema:ndmxml"'),
}


def in_orbit(**keys):
    return resolve([Layer('test', {'environment': {'orbit': keys}})])


def assert_flies_the_tle(config):
    wanted = in_orbit(tle=TLE).world().position(STAMPS)
    assert config.world().position(STAMPS) == pytest.approx(wanted, abs=0.1)


@pytest.mark.parametrize('form', FORMS)
def test_each_form_is_read_from_beside_its_configuration(tmp_path, form):
    (tmp_path / 'elements').write_text(FORMS[form]([FIELDS]))
    (tmp_path / 'lab.yaml').write_text('environment: {orbit: {omm: elements}}')
    config = load_config(tmp_path / 'lab.yaml')
    assert_flies_the_tle(config)
    assert config.environment.orbit.omm.OBJECT_NAME == 'CUBE, ONE'


@pytest.mark.parametrize('form', FORMS)
def test_one_of_several_satellites_is_chosen_by_its_number(tmp_path, form):
    (path := tmp_path / 'group').write_text(FORMS[form]([OTHER, FIELDS]))
    with pytest.raises(InputError, match=r'catalogue_number to one of 100456 \(OTHER\), 799500123'):
        in_orbit(omm=str(path))
    with pytest.raises(InputError, match='no satellite 5;'):
        in_orbit(omm=str(path), catalogue_number=5)
    assert_flies_the_tle(in_orbit(omm=str(path), catalogue_number=799500123))


@pytest.mark.parametrize(
    'change',
    [
        *({'NORAD_CAT_ID': number} for number in (70123, 100123, 340000, 999999999, None)),
        {'NORAD_CAT_ID': '100123.0', 'EPHEMERIS_TYPE': 0.0},
        {'EPOCH': '2026-079T12:45:00Z'},
        {'EPOCH': '2026-03-20T14:45:00+02:00'},
        {'OBJECT_ID': '', 'RMS': 0.2, 'SEMIMAJOR_AXIS': 6880},
    ],
    ids=str,
)
def test_the_fields_may_be_written_in_the_configuration(change):
    assert_flies_the_tle(in_orbit(omm=FIELDS | change))


def test_a_bag_replays_without_the_file(adcs, tmp_path):
    (path := tmp_path / 'cube.json').write_text(json.dumps([FIELDS]))
    orbit = '--set=environment.orbit={tle: null, omm: cube.json}'
    assert adcs('simulate', '--config=orbit', orbit, '--duration=5', '--out=run').returncode == 0
    path.unlink()
    assert_flies_the_tle(read_log(tmp_path / 'run').config)


def test_a_campaign_keeps_the_fields_too(tmp_path):
    (path := tmp_path / 'cube.json').write_text(json.dumps([FIELDS]))
    layers = read_layers(['orbit'], [f'environment.orbit={{tle: null, omm: {path}}}'])
    plan = CampaignPlan.of(merge(layers), 10, 0, True, [])
    path.unlink()
    assert_flies_the_tle(resolve([Layer('stored', json.loads(json.dumps(plan.base)))]))


@pytest.mark.parametrize(
    ('keys', 'message'),
    [
        ({'omm': FIELDS | {'BSTAR': ''}}, 'omm.BSTAR: is required'),
        ({'omm': FIELDS | {'inclinaton': 5}}, 'nearest valid one is "INCLINATION"'),
        ({'omm': FIELDS | {'EPOCH': 26079.53125}}, 'EPOCH: must be a date'),
        ({'omm': FIELDS | {'EPOCH': '2026-03-20 12:45'}}, 'with its seconds'),
        ({'omm': FIELDS | {'MEAN_MOTION': 19}}, 'is no orbit'),
        ({'omm': FIELDS | {'REF_FRAME': 'EME2000'}}, 'SGP4 needs TEME'),
        ({'omm': FIELDS | {'EPHEMERIS_TYPE': 4}}, 'EPHEMERIS_TYPE is 4'),
        ({'omm': [FIELDS, FIELDS | {'MEAN_ANOMALY': 1}]}, '2 sets of elements for one satellite'),
        ({'omm': 'absent.json'}, 'absent.json: No such file'),
        ({'omm': FIELDS, 'tle': TLE}, 'has tle and omm; null removes'),
        ({'tle': FIELDS}, 'an OMM goes in environment.orbit.omm'),
        ({'tle': [TLE[0], fix_checksum(TLE[1].replace('70123', '70124'))]}, '70123 .* 70124'),
    ],
)
def test_bad_elements_are_refused_with_the_cause(keys, message):
    with pytest.raises(InputError, match=message):
        in_orbit(**keys)


@pytest.mark.parametrize(
    ('content', 'message'),
    [
        ('No GP data found', 'holds no OMM .*No GP data'),
        ('\n'.join(TLE), 'holds a TLE'),
        (json.dumps([FIELDS])[:-9], 'cannot be read as an OMM'),
        (as_xml([FIELDS])[:-9], 'cannot be read as an OMM'),
        (as_csv([FIELDS], ',', ','), 'more cells than the header'),
    ],
    ids=['empty answer', 'tle', 'cut json', 'cut xml', 'decimal commas'],
)
def test_a_bad_file_is_named(tmp_path, content, message):
    (tmp_path / 'gp.php').write_text(content)
    with pytest.raises(InputError, match=rf'gp\.php.* {message}'):
        in_orbit(omm=str(tmp_path / 'gp.php'))
