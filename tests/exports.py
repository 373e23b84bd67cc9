"""A grid written out in the formats of other tools, with no help from the readers under test."""

from dataclasses import dataclass

import numpy as np


def matpower_case(grid):
    """MATPOWER's matrices. Buses must be named by number."""
    buses, units, branches = grid.buses, grid.generators, grid.branches
    number = np.array(buses.ids, float)
    kind = np.ones(len(number))
    kind[units.bus] = 2
    kind[units.bus[units.p_max_mw.argmax()]] = 3

    def matrix(*columns):
        return np.column_stack(np.broadcast_arrays(*columns)).astype(float)

    is_line = (branches.tap_ratio == 1) & (branches.shift_deg == 0)
    return {
        "version": "2",
        "baseMVA": 100.0,
        "bus": matrix(
            *(number, kind, buses.load_mw, buses.load_mvar, buses.shunt_mw, buses.shunt_mvar),
            *(1, 1, 0, buses.base_kv, 1, buses.v_max_pu, buses.v_min_pu),
        ),
        "gen": matrix(
            *(number[units.bus], units.p_min_mw, 0, units.q_max_mvar, units.q_min_mvar),
            *(units.v_set_pu, 100, 1, units.p_max_mw, units.p_min_mw, *[0] * 11),
        ),
        "branch": matrix(
            *(number[branches.from_bus], number[branches.to_bus]),
            *(branches.r_pu, branches.x_pu, branches.b_pu, branches.rating_mw, 0, 0),
            *(np.where(is_line, 0, branches.tap_ratio), branches.shift_deg, 1, -360, 360),
        ),
    }


def matpower_text(case):
    lines = ["function mpc = exported", "mpc.version = '2';", "mpc.baseMVA = 100;"]
    for name in ("bus", "gen", "branch"):
        rows = ["\t" + "\t".join(f"{value:.12g}" for value in row) + ";" for row in case[name]]
        lines += [f"mpc.{name} = [", *rows, "];"]
    return "\n".join(lines) + "\n"


def psse_text(case, version=33, rng=None):
    """A RAW file. Parallel circuits and the units of a bus are numbered from 1.

    With `rng`, each record is spelt in one of the ways that exporters have.
    """
    seen = []

    def circuit(*key):
        seen.append(key)
        return str(seen.count(key))

    def since(first, *fields):
        return fields if version >= first else ()

    def pick(*choices):
        return choices[rng.integers(len(choices)) if rng else 0]

    def ratings(rating):
        return rating, Default(0), Default(0), *since(34, *[Default(0)] * 9)

    def record(*fields):
        comma, quote = pick(",", ", ", " ,", " ", "\t"), pick("'", '"')
        if pick(False, True):
            while isinstance(fields[-1], Default):
                fields = fields[:-1]
        cells = []
        for value in fields:
            if isinstance(value, Default):
                value = pick(value.value, None) if "," in comma else value.value
            if isinstance(value, str):
                cells.append(f"{quote}{value}{pick('', '  ')}{quote}")
            else:
                cells.append(
                    "" if value is None else pick("{:.12g}", "{:.9f}", "{:.11E}").format(value)
                )
        return pick("", "  ") + comma.join(cells) + pick("", " / a remark, isn't it")

    zero, one = Default(0), Default(1)
    buses, loads, shunts, units, lines, transformers = [], [], [], [], [], []
    for number, kind, p, q, g, b, _, _, _, base_kv, *_ in case["bus"]:
        name = pick(f"BUS {number:g}", "A/B, C", "O'NEIL")
        shunt = (g, b) if version < 31 else ()
        buses.append(record(number, name, base_kv, kind, *shunt, one, one, one, one, zero))
        if p:
            loads.append(record(number, Default("1"), one, one, one, p, q, *[zero] * 4, one))
        if g or b:
            shunts.append(record(number, "1", one, g, b))
    for bus, p, _, q_max, q_min, v, _, _, p_max, p_min, *_ in case["gen"]:
        start = bus, circuit(bus), p, zero, q_max, q_min, v, zero, *since(35, zero), Default(100)
        units.append(record(*start, zero, one, zero, zero, one, one, Default(100), p_max, p_min))
    for start, end, r, x, b, rating, _, _, tap, shift, *_ in case["branch"]:
        name = circuit(start, end)
        if not tap:
            start = start, pick(end, -end), name, r, x, b, *since(34, Default(" "))
            lines.append(record(*start, *ratings(rating), *[zero] * 4, one))
            continue
        size = pick(100, 250)
        transformers += [
            record(
                start,
                end,
                zero,
                name,
                one,
                1 + (size != 100),
                one,
                zero,
                zero,
                2,
                Default(" "),
                one,
            ),
            record(r * size / 100, x * size / 100, size),
            record(tap, zero, shift, *ratings(rating), zero, zero, *since(35, zero), 1.1, 0.9),
            record(1, zero),
        ]
    sections = [*since(34, []), buses, loads, *since(31, shunts), *since(36, []), units]
    sections += [*since(36, []), lines, *since(34, []), transformers, *[[]] * 13]
    if last_is_open := pick(False, True):
        del sections[-13:]
    ends = "0 / end of section", "0", " 0,", "000 /", "0 /END", "0.0"
    records = [line for section in sections for line in (*section, pick(*ends))]
    header = f"0,100.0,{version},0,0,50.0" if version > 30 else f"0, 100.0 / PSS/E-{version}.3"
    titles = pick("exported", ""), pick("for a test", "0 loads were lost")
    return "\n".join([header, *titles, *records[: len(records) - last_is_open], "Q", ""])


@dataclass
class Default:
    """A field that has the value it would take if it were left out."""

    value: object


def xiidm_text(grid, rng):
    """Node-breaker. Each bus is two coupled busbars, and each bay is switched to one of them."""
    buses, units, branches = grid.buses, grid.generators, grid.branches
    wiring, injections = [[] for _ in buses.ids], [[] for _ in buses.ids]

    def switch(bus, one, other, is_open=False):
        wiring[bus].append(
            f'<switch id="S{bus}-{one}-{other}" kind="BREAKER" retained="false" '
            f'open="{str(is_open).lower()}" node1="{one}" node2="{other}"/>'
        )

    def bay(bus):
        inner, closed = 2 + len(wiring[bus]), rng.integers(2)
        for busbar in (0, 1):
            switch(bus, busbar, inner, busbar != closed)
        if rng.random() < 0.5:
            switch(bus, inner, inner + 1)
        else:
            wiring[bus].append(f'<internalConnection node1="{inner}" node2="{inner + 1}"/>')
        return inner + 1

    for bus, mw in enumerate(buses.load_mw):
        switch(bus, 0, 1)
        injections[bus].append(
            f'<load id="D{bus}" loadType="UNDEFINED" p0="{mw}" q0="0" node="{bay(bus)}"/>'
        )
    for name, bus, mw in zip(units.ids, units.bus, units.p_max_mw, strict=True):
        injections[bus].append(
            f'<generator id="{name}" energySource="OTHER" minP="0" maxP="{mw}" targetP="0" '
            f'voltageRegulatorOn="false" targetQ="0" node="{bay(bus)}"/>'
        )
    transformers = []
    for k, name in enumerate(branches.ids):
        one, two, rating = branches.from_bus[k], branches.to_bus[k], branches.rating_mw[k]
        amperes = rating / (3**0.5 * 0.230)
        transformers.append(
            f'<twoWindingsTransformer id="{name}" r="0" x="{branches.x_pu[k] * 529}" g="0" b="0" '
            f'ratedU1="{230 * branches.tap_ratio[k]}" ratedU2="230" node1="{bay(one)}" '
            f'voltageLevelId1="V{one}" node2="{bay(two)}" voltageLevelId2="V{two}">'
            '<phaseTapChanger lowTapPosition="0" tapPosition="0" regulationMode="FIXED_TAP">'
            f'<step r="0" x="0" g="0" b="0" rho="1" alpha="{-branches.shift_deg[k]}"/>'
            "</phaseTapChanger>"
            + f'<currentLimits{rng.integers(1, 3)} permanentLimit="{amperes}"/>' * bool(rating)
            + "</twoWindingsTransformer>"
        )
    levels = [
        f'<voltageLevel id="V{bus}" nominalV="230" topologyKind="NODE_BREAKER">'
        f'<nodeBreakerTopology><busbarSection id="{name}" node="0"/>'
        f'<busbarSection id="{name}b" node="1"/>{"".join(sorted(wiring[bus], reverse=True))}'
        f"</nodeBreakerTopology>{''.join(injections[bus])}</voltageLevel>"
        for bus, name in enumerate(buses.ids)
    ]
    return "\n".join(
        [
            '<network xmlns="http://www.powsybl.org/schema/iidm/1_4" id="random" '
            'caseDate="2026-01-15T19:00:00+01:00" forecastDistance="0" sourceFormat="test">',
            *('<substation id="S">', *levels, *transformers, "</substation></network>"),
        ]
    )


def ucte_text(grid):
    """Lines only. A node holds one unit, so each unit has its own, behind a busbar coupler."""
    buses, units, branches = grid.buses, grid.generators, grid.branches

    def node(bus, busbar=0):
        return f"FBUS{buses.ids[bus]:_>2}2{busbar}"

    def figures(*values):
        return " ".join(f"{value:7.2f}" for value in values)

    nodes = [
        f"{node(k)} {'':12} 0 0 {'':6} {figures(mw, 0, 0, 0)}" for k, mw in enumerate(buses.load_mw)
    ]
    lines = []
    for k, (bus, mw) in enumerate(zip(units.bus, units.p_max_mw, strict=True), 1):
        nodes.append(f"{node(bus, k)} {'':12} 0 2 220.00 {figures(0, 0, -1, 0, 0, -mw, 99, -99)}")
        lines.append(f"{node(bus)} {node(bus, k)} 1 2 0.0000 0.0000 0.000000")
    for k, (one, two) in enumerate(zip(branches.from_bus, branches.to_bus, strict=True)):
        amperes = round(branches.rating_mw[k] / (3**0.5 * 0.220)) or ""
        ohms = f"{branches.x_pu[k] * 484:.4f}"[:6]
        lines.append(f"{node(one)} {node(two)} {k} 0 0.0000 {ohms} 0.000000 {amperes:>6}")
    return "\n".join(["##C 2007.05.01", "##N", "##ZFR", *nodes, "##L", *lines, ""])
