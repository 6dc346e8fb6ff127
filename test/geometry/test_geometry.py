import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation, Slerp

from adcs_ros.geometry import kernels, quaternions
from adcs_ros.geometry.time import SlowlyVarying, decimal_year, from_stamp, to_stamp

A, B = Rotation.random(50, random_state=1), Rotation.random(50, random_state=2)
V = np.random.default_rng(3).normal(size=(50, 3))


def test_array_quaternions_agree_with_scipy():
    a, b = A.as_quat(), B.as_quat()
    assert quaternions.to_matrix(quaternions.multiply(a, b)) == pytest.approx((A * B).as_matrix())
    assert quaternions.rotate(a, V) == pytest.approx(A.apply(V))
    assert quaternions.difference_body(a, -b) == pytest.approx((A.inv() * B).as_rotvec())
    assert quaternions.from_rotation_vector(V) == pytest.approx(Rotation.from_rotvec(V).as_quat())
    assert quaternions.roll_pitch_yaw(a) == pytest.approx(A.as_euler('xyz'))


def test_interpolation_is_slerp():
    known, t = np.arange(50.0), np.linspace(0, 49, 200)
    ours = quaternions.to_matrix(quaternions.interpolate(t, known, A.as_quat()))
    assert ours == pytest.approx(Slerp(known, A)(t).as_matrix())


@pytest.mark.parametrize('size', [0, 1e-9, 0.03, 0.07, 1])
def test_kernel_quaternions_agree_with_scipy(size):
    for a, v in zip(A, V, strict=True):
        turn, q = Rotation.from_rotvec(v * size / 2), tuple(a.as_quat())
        ours = kernels.from_rotation_vector(tuple(v * size / 2))
        assert ours == pytest.approx(turn.as_quat(), abs=1e-14)
        assert kernels.difference_ref(q, kernels.multiply(ours, q)) == pytest.approx(
            turn.as_rotvec(), abs=1e-14
        )
        assert kernels.rotate(q, tuple(v)) == pytest.approx(a.apply(v))
        assert np.array(kernels.to_matrix(q)) == pytest.approx(a.as_matrix())


@given(st.integers(3 * 10**8, 2**31 - 2), st.integers(0, 10**9 - 1))
def test_a_time_survives_a_message_exactly(sec, nanosec):
    t = from_stamp(sec, nanosec)
    assert from_stamp(*to_stamp(t)) == t
    assert 0 <= to_stamp(t)[1] < 1e9


def test_decimal_year_allows_for_leap_years():
    assert decimal_year(np.array([1704067200.0 + 183 * 86400])) == pytest.approx([2024.5])


def test_interpolation_in_time_does_not_depend_on_the_batch():
    function, t = SlowlyVarying(lambda t: np.array([np.sin(t / 1e4)]), 100), np.linspace(0, 9e3, 77)
    assert (function(t) == np.concatenate([function(t[i : i + 1]) for i in range(77)])).all()
    assert function(t)[:, 0] == pytest.approx(np.sin(t / 1e4), abs=2e-5)
