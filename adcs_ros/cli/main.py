"""The entry point: the list of commands, and how errors become exit codes."""

import gc
import os
import sys

import typer

from adcs_ros.cli import (
    balance,
    bench,
    calibrate,
    check,
    commission,
    compare,
    demo,
    estimate,
    execute,
    export,
    montecarlo,
    play,
    reproduce,
    run,
    score,
    simulate,
    test,
    verify,
)
from adcs_ros.host.command_line import typed
from adcs_ros.host.files import spell_out_what_cannot_be_printed
from adcs_ros.middleware import network
from adcs_ros.validation.errors import InputError, RunError

_PASS_ON = {'allow_extra_args': True, 'ignore_unknown_options': True}

app = typer.Typer(
    help='Attitude determination for small-satellite testbeds.',
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command(context_settings=_PASS_ON)(demo.demo)
app.command(context_settings=_PASS_ON)(run.run)
app.command(context_settings=_PASS_ON)(check.check)
app.command(context_settings=_PASS_ON)(commission.commission)
app.command()(calibrate.calibrate)
app.command(context_settings=_PASS_ON)(balance.balance)
app.command()(simulate.simulate)
app.command()(estimate.estimate)
app.command()(score.score)
app.command()(compare.compare)
app.command(context_settings=_PASS_ON)(play.play)
app.command()(montecarlo.montecarlo)
app.command()(verify.verify)
app.command()(export.export)
app.command()(reproduce.reproduce)
app.command()(bench.bench)
app.command('exec', context_settings=_PASS_ON | {'allow_interspersed_args': False})(execute.execute)
app.command(context_settings=_PASS_ON)(test.test)


def main() -> None:
    spell_out_what_cannot_be_printed()
    network.keep_to_host_by_default()
    # The matrices are tiny, so threads would only slow the start and fight with other workers.
    os.environ.setdefault('OPENBLAS_NUM_THREADS', '1')
    gc.set_threshold(100_000)  # start-up makes many objects and no garbage
    try:
        app(prog_name=typed())
    except (InputError, RunError, OSError) as error:
        print(f'adcs: {error}', file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        print(
            'adcs: there is not enough memory for this; split the log, or shorten the run',
            file=sys.stderr,
        )
        sys.exit(1)
    finally:
        gc.freeze()  # skip the garbage collection at exit, which only takes time
