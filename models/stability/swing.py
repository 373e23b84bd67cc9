"""The swing equations of classical machines, integrated through a batch of faults.

    dδ/dt = ω,    (2H/ω₀)·dω/dt = Pm − Re(E·Ī) − D·ω/ω₀,    I = (E − V)/jX′

The network is an impedance matrix among the buses that matter. Opening a branch changes it by rank
two and a fault by rank one, so no matrix is factorised during a simulation.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from models.arrays import Bools, Complexes, Floats, Ints
from models.compiled import compiled

_SETTLING_SECONDS = 1.0
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(7, -1, -1))
_kernel = register_jitable(error_model="numpy", fastmath={"reassoc", "contract"})


class Machines(NamedTuple):
    """The constants and starting angles of the machines, as arrays."""

    terminal: Ints
    """A row of the impedance matrix. Terminals are its first rows."""
    angle: Floats
    origin: Floats
    """Angles are measured from here when rotors are compared."""
    current: Floats
    """|E|/X′."""
    mechanical: Floats
    acceleration_per_pu: Floats
    """ω₀/2H."""
    damping_rate: Floats
    """D/2H."""
    kept: Bools
    """False for a machine that the remedial action rejects."""


class Sequences(NamedTuple):
    """What happens in each fault, in stages."""

    ends: Ints
    """The faulted branch's two rows of the impedance matrix."""
    two_port: Complexes
    tapping: Complexes
    """The voltage at the fault is tapping·V[ends]."""
    inside: Complexes
    """What the line itself adds to the impedance seen from the fault."""
    shunt_ratio: Floats
    stage_end: Floats
    faulted: Bools
    opened: Bools
    acted: Bools
    group: Ints
    """By fault, stage and machine: its island, named by the first machine in it."""


@compiled(error_model="numpy", fastmath={"reassoc", "contract"})
def simulate(
    impedance: Complexes, machines: Machines, events: Sequences, step: float, early: bool
) -> tuple[Bools, Floats]:
    """Whether each fault puts two rotors of one island 180° apart, and the last rotor angles.

    `impedance` holds the matrices before and after the remedial action. With `early`, a run also
    stops once its swings are too small to reach 180° in the time that is left.
    """
    count, terminals = len(machines.angle), 0
    for m in range(count):
        terminals = max(terminals, machines.terminal[m] + 1)
    unstable = np.zeros(len(events.ends), np.bool_)
    angles = np.zeros((len(events.ends), count))
    z, work = np.zeros((2 * terminals, 2 * terminals)), np.zeros((13, 2 * count))
    current, speed, low, high = work[9], work[10], work[11], work[12]
    for f in range(len(events.ends)):
        angle, now, swing = angles[f], 0.0, 0.0
        for m in range(count):
            angle[m], speed[m] = machines.angle[m], 0.0
        for stage in range(events.stage_end.shape[1]):
            start, end, group = now, events.stage_end[f, stage], events.group[f, stage]
            if end <= start or unstable[f]:
                continue
            acted = events.acted[f, stage]
            _reduce(impedance[1 if acted else 0], events, f, stage, z)
            for m in range(count):
                current[m] = machines.current[m] if machines.kept[m] or not acted else 0.0
            at_rest = _spread(machines.angle, machines.origin, group, low, high)
            steps = int((end - start) / step) + 1
            for k in range(steps):
                _runge_kutta(machines, z, current, angle, speed, (end - start) / steps, work)
                now = start + (end - start) * (k + 1) / steps
                # Written so that NaN, from a network that resonates, counts as unstable.
                if not _spread(angle, machines.origin, group, low, high) < np.pi:
                    unstable[f] = True
                    break
                swing = max(swing, _spread(angle, machines.angle, group, low, high))
                if early and end == events.stage_end[f, -1] and now > start + _SETTLING_SECONDS:
                    growth = max(2.0, (end / now) ** 2)
                    if at_rest + growth * swing < np.pi:
                        break
            now = end
    return unstable, angles


@_kernel
def _reduce(impedance: Complexes, events: Sequences, f: int, stage: int, z: Floats) -> None:
    """Set z so that V = J·z at the terminals in this stage, real and imaginary parts in turn."""
    i, j = events.ends[f, 0], events.ends[f, 1]
    zii, zij, zji, zjj = impedance[i, i], impedance[i, j], impedance[j, i], impedance[j, j]
    # Either change is Z − Z[:, ends]·M·Z[ends, :].
    mii = mij = mji = mjj = 0j
    if events.faulted[f, stage]:
        a, b = events.tapping[f, 0], events.tapping[f, 1]
        into_i, into_j = a.conjugate(), b.conjugate()
        seen = a * (zii * into_i + zij * into_j) + b * (zji * into_i + zjj * into_j)
        y = 1 / ((seen + events.inside[f]) * (1 + events.shunt_ratio[f]))
        mii, mij, mji, mjj = into_i * y * a, into_i * y * b, into_j * y * a, into_j * y * b
    elif events.opened[f, stage]:
        # M = (Y·Z − 1)⁻¹·Y, by the Woodbury identity.
        yii, yij = events.two_port[f, 0, 0], events.two_port[f, 0, 1]
        yji, yjj = events.two_port[f, 1, 0], events.two_port[f, 1, 1]
        a, b = yii * zii + yij * zji - 1, yii * zij + yij * zjj
        c, d = yji * zii + yjj * zji, yji * zij + yjj * zjj - 1
        scale = 1 / (a * d - b * c)
        mii, mij = scale * (d * yii - b * yji), scale * (d * yij - b * yjj)
        mji, mjj = scale * (a * yji - c * yii), scale * (a * yjj - c * yij)
    for k in range(len(z) // 2):
        by_i = mii * impedance[i, k] + mij * impedance[j, k]
        by_j = mji * impedance[i, k] + mjj * impedance[j, k]
        for t in range(len(z) // 2):
            value = impedance[t, k] - impedance[t, i] * by_i - impedance[t, j] * by_j
            z[2 * k, 2 * t], z[2 * k, 2 * t + 1] = value.real, value.imag
            z[2 * k + 1, 2 * t], z[2 * k + 1, 2 * t + 1] = -value.imag, value.real


@_kernel
def _runge_kutta(
    machines: Machines,
    z: Floats,
    current: Floats,
    angle: Floats,
    speed: Floats,
    h: float,
    work: Floats,
) -> None:
    """One classical fourth-order step."""
    old_angle, old_speed, trial_angle, trial_speed = work[0], work[1], work[2], work[3]
    electrical = work[4]
    for m in range(len(angle)):
        old_angle[m] = trial_angle[m] = angle[m]
        old_speed[m] = trial_speed[m] = speed[m]
    for slope in range(4):
        weight = h / 6 if slope == 0 or slope == 3 else h / 3
        ahead = h if slope == 2 else h / 2
        _electrical_power(machines.terminal, z, current, trial_angle, electrical, work)
        for m in range(len(angle)):
            pull = machines.acceleration_per_pu[m] * (machines.mechanical[m] - electrical[m])
            pull -= machines.damping_rate[m] * trial_speed[m]
            angle[m] += weight * trial_speed[m]
            speed[m] += weight * pull
            trial_angle[m] = old_angle[m] + ahead * trial_speed[m]
            trial_speed[m] = old_speed[m] + ahead * pull


@_kernel
def _electrical_power(
    terminal: Ints, z: Floats, current: Floats, angle: Floats, power: Floats, work: Floats
) -> None:
    """Re(V·J̄), where J = E/jX′ is each machine's Norton current and V = Z·ΣJ."""
    real, imaginary, total, voltage = 5, 6, 7, 8  # Rows of `work`.
    for m in range(len(terminal)):
        sine, cosine = sin_cos(angle[m])
        work[real, m], work[imaginary, m] = current[m] * sine, -current[m] * cosine
    for t in range(len(z)):
        work[total, t] = work[voltage, t] = 0.0
    for m in range(len(terminal)):
        work[total, 2 * terminal[m]] += work[real, m]
        work[total, 2 * terminal[m] + 1] += work[imaginary, m]
    for k in range(len(z) // 2):
        a, b = work[total, 2 * k], work[total, 2 * k + 1]
        for t in range(len(z)):
            work[voltage, t] += z[2 * k, t] * a + z[2 * k + 1, t] * b
    for m in range(len(terminal)):
        t = 2 * terminal[m]
        power[m] = work[real, m] * work[voltage, t] + work[imaginary, m] * work[voltage, t + 1]


@_kernel
def sin_cos(angle: float) -> tuple[float, float]:
    """To 1e-9, by Taylor series of the half angle. Unlike the C library's, this vectorises."""
    half = angle / 2 - np.pi * np.rint(angle * (0.5 / np.pi))
    square, sine, cosine = half * half, 0.0, 0.0
    for n in range(len(_SINE)):
        sine, cosine = sine * square + _SINE[n], cosine * square + _COSINE[n]
    sine *= half
    return 2 * sine * cosine, cosine * cosine - sine * sine


@_kernel
def _spread(angle: Floats, origin: Floats, group: Ints, low: Floats, high: Floats) -> float:
    """The widest difference of angle − origin within one island."""
    for m in range(len(angle)):
        low[group[m]], high[group[m]] = 1e300, -1e300
    widest = 0.0
    for m in range(len(angle)):
        value, g = angle[m] - origin[m], group[m]
        if value != value:
            return value
        low[g], high[g] = min(low[g], value), max(high[g], value)
        widest = max(widest, high[g] - low[g])
    return widest
