"""A bag of the preset orbit, of any length.

    python -m adcs_ros.benchmarks.long_bag FOLDER SECONDS

A simulation is held in memory, so this makes a split bag, each file of which goes on with the
motion of the one before.
"""

import sys
from datetime import datetime, timezone
from pathlib import Path

from adcs_ros import simulation
from adcs_ros.configuration.loading import Layer, read_layers, resolve

_PIECE = 20_000  # s, which take about 500 MB to simulate


def write(folder: Path, seconds: int) -> None:
    layers, going_on = read_layers(['orbit'], []), dict[str, object]()
    for number, start in enumerate(range(0, seconds, _PIECE)):
        config = resolve([*layers, Layer('the piece before', {'truth': going_on})])
        piece = simulation.simulate(config, min(_PIECE, seconds - start))
        simulation.write_bag(piece, folder / str(number))
        next((folder / str(number)).glob('*.mcap')).rename(folder / f'{number}.mcap')
        going_on = {
            'start': datetime.fromtimestamp(piece.scene.t[-1], timezone.utc).isoformat(),
            'attitude': piece.scene.q_body_to_ref[-1].tolist(),
            'angular_velocity': piece.scene.rate_body[-1].tolist(),
        }


if __name__ == '__main__':
    write(Path(sys.argv[1]), int(sys.argv[2]))
