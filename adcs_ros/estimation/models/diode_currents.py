"""Photodiodes one by one, with their gains and with the Earth's light predicted (Eq. 8.4).

Diode i, of normal nᵢ and gain error gᵢ, sees the Sun s and the share Eᵢ of an Earth of albedo a:

    (1 − gᵢ) yᵢ = nᵢ·s + a Eᵢ      if the Sun is on it, and a Eᵢ if it faces away

The errors of a are common to all diodes, so the dark ones measure what the lit ones must allow for.
With that covariance Σ and the lit normals N, least squares condenses the diodes into one vector:

    A = (Nᵀ Σ⁻¹ N + ε I)⁻¹ Nᵀ Σ⁻¹,   residual = A ((1 − g) y − a E) − A N s

It says nothing along what no lit diode shows, so a single diode is of use too.
"""

from adcs_ros.estimation.core.sensor_status import SensorSpec
from adcs_ros.estimation.core.state import State, StateIndex
from adcs_ros.estimation.models import placement
from adcs_ros.estimation.models.measurement import Measurement, model_id
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.earth_light import earth_view

LIT_LEVEL = 0.15
"""[full Suns] Beyond the brightest Earth, for a diode to count as lit. It avoids grazing light."""
BRIGHTEST_ALBEDO = 0.8
"""[1] That of thick cloud."""
DARK_COSINE = -0.1
"""[1] A diode that faces this far from the Sun shows the Earth's light alone."""
ALBEDO_SIGMA = 0.2
"""[1] By which clouds change the albedo..."""
UNEVENNESS_SIGMA = 0.12
"""[1] ...and by which it differs from one diode's view to another's."""
CLOUD_SAMPLES = 100.0
"""[samples] That see the same clouds at 1 Hz, and so count as one. A faster sensor has more."""
UNSEEN_INFORMATION = 1.0
"""[1] On the Sun's vector, along what no lit diode shows. It keeps the solution finite."""

ID = model_id(__name__)
kernel(earth_view)


@kernel
def condense(
    measurement: Measurement,
    sensor: SensorSpec,
    state: State,
    light: Array,
    earth: tuple[Vec, float, float],
    period: float,
) -> bool:
    """Turn a measurement of the Sun into this model. False if no diode is lit.

    `earth` is nadir in reference axes, the ground's brightness for an albedo of 1, and the limb's
    angle.
    """
    context, to_body = measurement.context, g.conjugate(g.quat(state.q))
    nadir_body, sun_body = (
        g.rotate(to_body, earth[0]),
        g.rotate(to_body, g.vec(measurement.reference)),
    )
    information = (g.ZERO, g.ZERO, g.ZERO)
    repeats = CLOUD_SAMPLES / (period if 0 < period < 1 else 1.0)
    prior_information = 1 / (repeats * ALBEDO_SIGMA**2)
    cross, albedo_information = g.ZERO, prior_information
    views = context.light  # until the readings take their place
    for i in range(sensor.diodes):
        normal = g.vec(sensor.normals[i])
        E = earth[1] * earth_view(g.dot(normal, nadir_body), earth[2]) if earth[1] else 0.0
        lit = light[i] > LIT_LEVEL + BRIGHTEST_ALBEDO * E
        used = lit or g.dot(normal, sun_body) < DARK_COSINE
        weight = used / (sensor.diode_variance + repeats * (UNEVENNESS_SIGMA * E) ** 2)
        weighted = g.scale(normal, weight * lit)
        information = g.mat_add(information, g.outer(weighted, normal))
        cross = g.add(cross, g.scale(weighted, E))
        albedo_information += weight * E**2
        g.put(context.weights[i], weighted)
        views[i] = weight * E
    if not g.trace(information) > 0:
        return False
    information = g.mat_add(information, g.outer(cross, cross), -1 / albedo_information)
    C = algebra.inverse_covariance(g.mat_add(information, g.IDENTITY, UNSEEN_INFORMATION))
    for i in range(sensor.diodes):  # Σ⁻¹ by Sherman and Morrison's formula
        weighted = g.sub(g.vec(context.weights[i]), g.scale(cross, views[i] / albedo_information))
        g.put(context.weights[i], g.apply(C, weighted))
        context.light[i] = light[i]
    earthshine = g.scale(cross, sensor.albedo * prior_information / albedo_information)

    measurement.model = ID
    measurement.dof = 3
    context.diodes = sensor.diodes
    g.put(measurement.value, g.apply(C, earthshine))  # A a E
    g.put_mat(context.resolution, g.product(C, information))
    g.put_mat(measurement.noise, C)
    return True


@kernel
def residual(measurement: Measurement, state: State, index: StateIndex) -> Vec:
    context, at = measurement.context, index.diode_gains[measurement.sensor]
    sun = g.unit(placement.vector(measurement, state, index))
    total = g.add(g.vec(measurement.value), g.apply(g.mat(context.resolution), sun))
    total = g.scale(total, -1.0)
    for i in range(context.diodes):
        light = context.light[i] * (1 - state.x[at + i] if at else 1.0)
        total = g.add(total, g.scale(g.vec(context.weights[i]), light))
    return total


@kernel
def jacobian(measurement: Measurement, state: State, index: StateIndex, Ht: Array) -> None:
    context, at = measurement.context, index.diode_gains[measurement.sensor]
    v = placement.vector(measurement, state, index)
    across = g.mat_add(g.IDENTITY, g.outer(g.unit(v), g.unit(v)), -1.0)
    outer = g.mat_scale(g.product(g.mat(context.resolution), across), 1 / g.norm(v))
    placement.jacobian(measurement, state, index, v, outer, Ht)
    for i in range(context.diodes if at else 0):
        g.put(Ht[at + i], g.scale(g.vec(context.weights[i]), context.light[i]))
