"""The same fault in ANDES, with classical machines and its own power flow."""

import contextlib
import io
import logging
import time
from dataclasses import dataclass

import andes
import numpy as np

from models.stability.faults import FAILED, NOT_RECLOSED, SUCCESSFUL, shunt_ratio

_START_SECONDS = 0.01
_BOLTED_PU = 1e-4j


@dataclass
class Run:
    seconds: np.ndarray
    angles_deg: np.ndarray
    finished: bool
    cpu_seconds: float
    """Of the power flow and the simulation. Building the model is left out."""

    @property
    def unstable(self):
        return bool(np.ptp(self.angles_deg, axis=1).max() >= 180)


def simulate(point, fault, step_seconds):
    """`fault` is one row of a Faults, on a line, under the default fault model."""
    logging.getLogger("andes").setLevel(logging.CRITICAL)
    system = andes.System(default_config=True, no_output=True)
    _add_injections(system, point)
    _add_events(system, fault, *_add_branches(system, point, fault))
    system.setup()
    settings = system.TDS.config
    settings.tf, settings.tstep, settings.no_tqdm = _START_SECONDS + 3, step_seconds, 1
    settings.shrinkt = 0  # Or a step that fails is retried for minutes.
    start = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()):
        system.PFlow.run()
        spent = time.process_time() - start
        _prepare(system, fault)
        start = time.process_time()
        finished = system.TDS.run()
    spent += time.process_time() - start
    series = system.dae.ts
    angles = np.degrees(series.x[:, system.GENCLS.delta.a])
    return Run(series.t - _START_SECONDS, angles, bool(finished), spent)


def _add_injections(system, point):
    grid, units = point.grid, point.grid.generators
    load = point.load.copy()
    np.subtract.at(load, units.bus, point.output * ~point.spinning)
    for bus, voltage in enumerate(point.voltage):
        system.add("Bus", idx=bus, Vn=110)
        system.add("PQ", bus=bus, Vn=110, p0=load[bus].real, q0=load[bus].imag)
        shunt = {"g": grid.buses.shunt_mw[bus] / 100, "b": grid.buses.shunt_mvar[bus] / 100}
        system.add("Shunt", bus=bus, Vn=110, **shunt)
        if (here := point.spinning & (units.bus == bus)).any():
            kind = "PV" if system.Slack.n else "Slack"
            held = {"p0": point.output[here].real.sum(), "v0": abs(voltage)}
            system.add(kind, idx=f"unit {bus}", bus=bus, Vn=110, **held)
    for unit in np.flatnonzero(point.spinning):
        bus, own = int(units.bus[unit]), point.output[unit]
        total = point.output[point.spinning & (units.bus == bus)].sum()
        system.add(
            "GENCLS",
            bus=bus,
            gen=f"unit {bus}",
            Vn=110,
            fn=grid.frequency_hz,
            M=2 * units.inertia_s[unit],
            D=units.damping_pu[unit],
            xd1=units.xd_transient_pu[unit],
            gammap=own.real / total.real if total.real else 1.0,
            gammaq=own.imag / total.imag if total.imag else 1.0,
        )


def _add_branches(system, point, fault):
    """Returns the faulted bus, which may be a new one along the line, and the devices to switch."""
    lines, x, k = point.grid.branches, fault.position, fault.site
    inside, ends = 0 < x < 1, (int(lines.from_bus[k]), int(lines.to_bus[k]))
    for each in np.flatnonzero(point.closed):
        if each != k or not inside:
            data = {"r": lines.r_pu[each], "x": lines.x_pu[each], "b": lines.b_pu[each]}
            joins = {"bus1": int(lines.from_bus[each]), "bus2": int(lines.to_bus[each])}
            system.add("Line", idx=f"line {each}", tap=lines.tap_ratio[each], **joins, **data)
    if not inside:
        return ends[int(x)], [("Line", f"line {k}")]
    at, devices = len(point.voltage), []
    system.add("Bus", idx=at, Vn=110)
    for end, length in zip(ends, (x, 1 - x), strict=True):
        series = {"r": lines.r_pu[k] * length, "x": lines.x_pu[k] * length}
        system.add("Line", idx=f"section {end}", bus1=end, bus2=at, **series)
        system.add("Shunt", idx=f"charging {end}", bus=end, Vn=110, b=lines.b_pu[k] / 2)
        devices += ("Line", f"section {end}"), ("Shunt", f"charging {end}")
        # This keeps the new bus near the voltage it will need when the line is reclosed.
        system.add("Line", bus1=end, bus2=at, x=1e5 * length)
    return at, devices


def _add_events(system, fault, bus, devices):
    cleared = _START_SECONDS + fault.clearing_seconds
    reclosed, reopened = cleared + 0.5, cleared + 0.5 + fault.clearing_seconds
    system.add("Fault", bus=bus, tf=_START_SECONDS, tc=cleared)
    moments = {NOT_RECLOSED: [cleared], SUCCESSFUL: [cleared, reclosed]}
    if fault.reclosing == FAILED:
        system.add("Fault", bus=bus, tf=reclosed, tc=reopened)
    for moment in moments.get(fault.reclosing, [cleared, reclosed, reopened]):
        for model, name in devices:
            system.add("Toggle", model=model, dev=name, t=moment)


def _admittances(system, loads):
    """Of ANDES's own network as it is switched now, with its loads and machines."""
    line, shunt, y = system.Line, system.Shunt, np.diag(loads)
    columns = line.bus1, line.bus2, line.r, line.x, line.b, line.tap, line.u
    for a, b, r, x, charging, tap, closed in zip(*(column.v for column in columns), strict=True):
        series = closed / complex(r, x)
        own = series + 0.5j * charging * closed
        y[np.ix_([a, b], [a, b])] += [[own / tap**2, -series / tap], [-series / tap, own]]
    np.add.at(y, (shunt.bus.v,) * 2, shunt.u.v * (shunt.g.v + 1j * shunt.b.v))
    np.add.at(y, (system.GENCLS.bus.v,) * 2, 1 / (1j * system.GENCLS.xd1.v))
    return y


def _prepare(system, fault):
    """Size the fault from the impedance seen there, and guess the voltages after each switching.

    From the voltages before a switching, ANDES's Newton iteration often fails or finds the spurious
    solution V = 0. It still solves its own equations from the guess.
    """
    loads = np.zeros(system.Bus.n, complex)
    loads[system.PQ.bus.v] = system.PQ.p0.v - 1j * system.PQ.q0.v
    loads /= system.Bus.v.v**2
    at, machines = system.Fault.bus.v[0], system.GENCLS
    seen = np.linalg.inv(_admittances(system, loads))[at, at]
    impedance = seen * shunt_ratio(fault.type, 1.0) or _BOLTED_PU
    system.Fault.rf.v[:], system.Fault.xf.v[:] = impedance.real, impedance.imag
    switch = system.TDS.do_switch

    def switch_and_guess():
        if switch():
            y, injected = _admittances(system, loads), np.zeros(len(loads), complex)
            y[at, at] += system.Fault.uf.v.sum() / impedance
            emf = machines.vf.v * np.exp(1j * machines.delta.v)
            np.add.at(injected, machines.bus.v, emf / (1j * machines.xd1.v))
            voltage = np.linalg.solve(y, injected)
            system.dae.y[system.Bus.v.a], system.dae.y[system.Bus.a.a] = (
                abs(voltage),
                np.angle(voltage),
            )
            system.vars_to_models()

    system.TDS.do_switch = switch_and_guess
