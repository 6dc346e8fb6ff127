"""The result that Python's `estimate` gives: it goes into pandas, and shows itself in Jupyter."""

import dataclasses
import functools
from html import escape
from typing import Any

import numpy as np

from adcs_ros.analysis.course import Tabulator
from adcs_ros.analysis.estimates import Replayed, reconfigured, replay_log
from adcs_ros.configuration.schema import Config
from adcs_ros.recordings.log import Log
from adcs_ros.reports import first_screen
from adcs_ros.reports.invocation import Python
from adcs_ros.reports.page import answers_html, asset
from adcs_ros.reports.review import Digest, Review
from adcs_ros.reports.run_report import about, other_warnings, overview, run_timeline
from adcs_ros.reports.still_chart import still_chart
from adcs_ros.validation.arguments import expect
from adcs_ros.validation.errors import InputError


@dataclasses.dataclass(frozen=True, repr=False)
class Estimation(Replayed):
    """See docs/python.md."""

    log: Any = None
    """With the configuration that it was estimated under."""
    smoothed: bool = False

    @functools.cached_property
    def _review(self) -> Review:
        digest = Digest(self.log)
        digest.take(self)
        return digest.review(self, Python(), extra={'smoothed': self.smoothed})

    @property
    def summary(self) -> dict[str, Any]:
        """As summary.json would have it."""
        return self._review.summary

    @property
    def trust(self) -> dict[str, Any]:
        return self.summary['trust']

    def to_dataframe(self) -> Any:
        """With the rows and the columns of estimate.csv."""
        try:
            import pandas
        except ImportError:
            raise InputError('to_dataframe needs pandas; install it with pip.') from None
        tabulator = Tabulator(self.log)
        table = pandas.DataFrame(tabulator.add(self), columns=tabulator.columns)
        return table.astype({'status': np.int64})

    def __repr__(self) -> str:
        verdict, trust = (
            first_screen.verdict(self.summary),
            first_screen.trust_sentence(self.summary),
        )
        return f'<{len(self)} estimates of {self.log.name}. {verdict}. {trust}>'

    def _repr_html_(self) -> str:
        """With no script, so that it shows wherever a notebook does."""
        review = self._review
        title, rest, _ = first_screen.headline(review.summary)
        lines = [
            *filter(None, [rest]),
            about(review),
            *(f'Warning: {w}' for w in other_warnings(review.summary)),
        ]
        return (
            f'<div><style>{asset("answers.css")}</style><h3>{escape(title)}</h3>'
            + ''.join(f'<p>{escape(text)}</p>' for text in lines)
            + answers_html(first_screen.answers(review.summary), buttons=False)
            + still_chart(overview(review), run_timeline(review))
            + '</div>'
        )


def estimate(log: Log, config: Config | None = None, *, smooth: bool = False) -> Estimation:
    """Run the estimator over a log. With `smooth`, each row also uses the samples after it."""
    expect(log, Log, 'log', 'come from read_log')
    expect(config, Config | None, 'config', 'come from load_config')
    expect(smooth, bool | int | np.bool_, 'smooth', 'be True or False')
    result = replay_log(log, config, smooth, None)
    own = {one.name: getattr(result, one.name) for one in dataclasses.fields(result)}
    return Estimation(**own, log=reconfigured(log, config), smoothed=bool(smooth))
