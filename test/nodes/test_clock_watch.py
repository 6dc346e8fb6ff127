"""The skew that the estimator's node reports, from the ages of the samples as they arrive."""

from adcs_ros.nodes.estimator.clock_watch import ClockWatch


def said_after(ages):
    """One sample in each window."""
    watch, said = ClockWatch({}), []
    for window, age in enumerate(ages):
        watch.note('gyro', age)
        said.append(''.join(watch.warnings(10.0 * window)).partition(' are ')[2].split(' this')[0])
    return said


def test_a_slow_first_sample_does_not_spoil_the_figure_for_good():
    assert said_after([-6.9, -6.99, -6.8]) == ['6.9 s ahead of', '7 s ahead of', '7 s ahead of']


def test_a_clock_that_is_set_changes_the_figure_or_ends_the_warning():
    assert said_after([2.0, 2.2, 5.0, 0.01]) == ['2 s behind', '2 s behind', '5 s behind', '']
