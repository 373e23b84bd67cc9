"""A grid written out in the formats of other tools, with no help from the readers under test."""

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


def psse_text(case):
    """RAW version 33. Parallel circuits and the units of a bus are numbered from 1."""
    seen = []

    def circuit(*key):
        seen.append(key)
        return seen.count(key)

    buses = [f"{b[0]:g},'BUS {b[0]:g}',{b[9]},{b[1]:g},1,1,1,1.0,0.0" for b in case["bus"]]
    loads = [f"{b[0]:g},'1',1,1,1,{b[2]},{b[3]},0,0,0,0,1,1" for b in case["bus"] if b[2]]
    shunts = [f"{b[0]:g},'1',1,{b[4]},{b[5]}" for b in case["bus"] if b[4] or b[5]]
    units = [
        f"{g[0]:g},'{circuit(g[0])}',{g[1]},0,{g[3]},{g[4]},{g[5]},0,100,0,1,0,0,1,1,100,"
        f"{g[8]},{g[9]},1,1"
        for g in case["gen"]
    ]
    lines, transformers = [], []
    for start, end, r, x, b, rating, _, _, tap, shift, *_ in case["branch"]:
        name = f"'{circuit(start, end)}'"
        if not tap:
            lines.append(f"{start:g},{end:g},{name},{r},{x},{b},{rating},0,0,0,0,0,0,1,1,0,1,1")
            continue
        transformers += [
            f"{start:g},{end:g},0,{name},1,1,1,0,0,2,' ',1,1,1",
            f"{r},{x},100",
            f"{tap},0,{shift},{rating},0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0",
            "1,0",
        ]
    sections = [buses, loads, shunts, units, lines, transformers, *[[]] * 13]
    records = [line for section in sections for line in (*section, "0 / end of section")]
    return "\n".join(["0,100.0,33,0,0,50.0", "exported", "for a test", *records, "Q", ""])
