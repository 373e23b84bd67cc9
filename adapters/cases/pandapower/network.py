"""A pandapower network as a draft."""

import math
from pathlib import Path

from adapters.cases.draft import Branch, Bus, Draft, Link
from adapters.cases.pandapower.buses import Buses, base_ohm
from adapters.cases.pandapower.files import BRANCHES, Element, Net
from adapters.cases.pandapower.injections import (
    LOADS,
    UNITS,
    add_loads,
    add_shunts,
    add_unit,
    settle_slacks,
)
from adapters.cases.pandapower.reactive import COMPENSATORS, add_voltage_control, thyristor_siemens
from adapters.cases.reconciliation import Census, reconcile
from adapters.cases.topology import (
    FIXED_TAPS,
    add_converter,
    add_three_winding,
    choose_ids,
    mark_parts,
    plausible_pu,
    retire_loops,
)
from adapters.text.names import tidy
from models.errors import InputError

_COMPONENTS = (*UNITS, *BRANCHES, "dcline")
# A DC grid draws nothing from the AC one except through converters, which are refused.
_WITHOUT_EFFECT = "controller", "bus_dc", "line_dc", "source_dc"
_KNOWN = {"bus", "shunt", "tcsc", *LOADS, *_COMPONENTS, *COMPENSATORS, *_WITHOUT_EFFECT}
_WINDINGS = "hv", "mv", "lv"
# What pandapower's converters write for a line with no limit.
_UNLIMITED_KA = 99_999


def read_pandapower(path: Path) -> Draft:
    net = Net(path)
    draft = Draft(path.stem, str(path), frequency_hz=net.frequency_hz)
    try:
        _refuse_unknown_equipment(net)
        if net["bus"]:
            _Reader(net, draft).read()
            reconcile(draft, _census(net))
            settle_slacks(net, draft)
    except InputError:
        raise
    except (TypeError, ValueError, ArithmeticError, AttributeError) as error:
        # pandapower checks no value, so a cell can hold anything.
        raise InputError(f"{path}: a table holds a value of the wrong kind ({error})") from None
    retire_loops(draft)
    return draft


def _refuse_unknown_equipment(net: Net) -> None:
    for kind in ("b2b_vsc", *net.element_tables()):
        for each in net[kind] if kind not in _KNOWN else ():
            if each["in_service"]:
                raise InputError(
                    f"{each.place}: {each.text() or 'it'} is in service, and {kind} elements are "
                    "not read; replace it with a dcline or a load, or take it out of service"
                )


def _census(net: Net) -> Census:
    def total(kind: str, *columns: str) -> float:
        return sum(x.get(c, 0.0) * x.get("scaling", 1.0) for x in net[kind] for c in columns)

    phases = "p_a_mw", "p_b_mw", "p_c_mw"
    load_mw = total("load", "p_mw") + total("ward", "ps_mw") + total("xward", "ps_mw")
    load_mw += total("asymmetric_load", *phases) - total("asymmetric_sgen", *phases)
    load_mw += sum(
        x["pn_mech_mw"] * x["loading_percent"] / x["efficiency_percent"] * x.get("scaling", 1.0)
        for x in net["motor"]
    )
    return Census(
        buses=len(net["bus"]),
        branches=sum(len(net[kind]) for kind in (*BRANCHES, "tcsc")),
        generators=sum(len(net[kind]) for kind in UNITS),
        load_mw=load_mw,
        generation_mw=sum(total(x, "p_mw") * (-1 if x == "storage" else 1) for x in UNITS),
    )


class _Reader:
    def __init__(self, net: Net, draft: Draft) -> None:
        self._net, self._draft, self._buses = net, draft, Buses(net, draft)
        names = {
            (kind, each.index): (each.text(), f"{kind}{each.index}")
            for kind in (*_COMPONENTS, "tcsc")
            for each in net[kind]
        }
        self._ids = choose_ids(names, [key for key in names if key[0] != "tcsc"])

    def read(self) -> None:
        net, draft = self._net, self._draft
        add_loads(net, self._buses, draft)
        add_shunts(net, self._buses)
        for each in (each for kind in UNITS for each in net[kind]):
            add_unit(each, self._ids[each.kind, each.index], self._buses, draft)
        mark_parts(draft, draft.switches)
        self._add_branches()
        for each in net["tcsc"]:
            self._add_series_capacitor(each)
        for each in net["dcline"]:
            self._add_link(each)
        add_voltage_control(net, self._buses, draft)

    def _add_branches(self) -> None:
        net, two_ends = self._net, ("from_bus", "to_bus")
        for each in (*net["line"], *net["trafo"], *net["trafo3w"]):
            for column in filter(each.__contains__, (*two_ends, "hv_bus", "mv_bus", "lv_bus")):
                base_ohm(self._buses.at(each, column))
        rows = iter(net.per_unit_branches())
        for line in net["line"]:
            current_ka = line.get("max_i_ka", _UNLIMITED_KA)
            size_mva = math.sqrt(3) * self._buses.at(line, "from_bus").base_kv * current_ka
            self._add_branch(line, two_ends, size_mva * (current_ka < _UNLIMITED_KA), next(rows))
        for trafo in net["trafo"]:
            self._add_branch(trafo, ("hv_bus", "lv_bus"), trafo["sn_mva"], next(rows))
            self._draft.note(FIXED_TAPS)
        by_winding = [[next(rows) for _ in net["trafo3w"]] for _ in _WINDINGS]
        for transformer, *windings in zip(net["trafo3w"], *by_winding, strict=True):
            self._add_three_winding(transformer, windings)
        for each in net["impedance"]:
            branch = self._add_branch(each, two_ends, each["sn_mva"], next(rows))
            self._draft.note("impedances are rated at sn_mva")
            if branch.in_service and each.get("xtf_pu", each["xft_pu"]) != each["xft_pu"]:
                self._draft.assume("asymmetric impedances have xft_pu both ways", branch.id)

    def _add_branch(
        self, element: Element, columns: tuple[str, str], size_mva: float, row: list[float]
    ) -> Branch:
        start, end = (self._buses.behind_switches(element, column) for column in columns)
        branch = self._branch(element, start, end, row)
        _rate(branch, element, size_mva)
        branch.in_service = self._buses.is_live(element, *columns)
        self._draft.branches.append(branch)
        if element.get("parallel", 1) > 1:
            self._draft.assume("parallel circuits in one element fail together", branch.id)
        return branch

    def _add_three_winding(self, element: Element, rows: list[list[float]]) -> None:
        name = self._ids["trafo3w", element.index]
        star = self._buses.at(element, "hv_bus").node(f"{name}/star", busbar=True)
        star.name, star.v_min_pu, star.v_max_pu = tidy(element.text()), 0.9, 1.1
        windings = []
        for side, row in zip(_WINDINGS, rows, strict=True):
            outer = self._buses.behind_switches(element, f"{side}_bus")
            start, end = (outer, star) if side == "hv" else (star, outer)
            windings.append(winding := self._branch(element, start, end, row))
            winding.id += f"/{side}"
            _rate(winding, element, element[f"sn_{side}_mva"])
            winding.in_service = self._buses.is_live(element, f"{side}_bus")
        add_three_winding(self._draft, star, windings, name)

    def _add_series_capacitor(self, element: Element) -> None:
        x_ohm = -1 / thyristor_siemens(element, element["thyristor_firing_angle_degree"])
        x_pu = x_ohm / base_ohm(self._buses.at(element, "from_bus"))
        row = [0, 0, 0.0, x_pu, 0.0, 0, 0, 0, 1.0, 0.0, 0.0]
        branch = self._add_branch(element, ("from_bus", "to_bus"), 0.0, row)
        if branch.in_service and element.get("controllable", True):
            self._draft.assume("controlled series capacitors stay at their firing angle", branch.id)

    def _branch(self, element: Element, from_bus: Bus, to_bus: Bus, row: list[float]) -> Branch:
        """`row` is one of `per_unit_branches`."""
        return Branch(
            id=self._ids[element.kind, element.index],
            place=element.place,
            name=tidy(element.text()),
            from_bus=from_bus.id,
            to_bus=to_bus.id,
            r_pu=row[2],
            x_pu=row[3],
            b_pu=row[4],
            g_pu=row[10],
            tap_ratio=round(row[8], 12),
            shift_deg=row[9],
            transformer=element.kind.startswith("trafo"),
        )

    def _add_link(self, line: Element) -> None:
        limit_mw = line.limit("max_p_mw", abs(line["p_mw"]))
        link = Link(
            id=self._ids["dcline", line.index],
            place=line.place,
            name=tidy(line.text()),
            from_bus=self._buses.at(line, "from_bus").id,
            to_bus=self._buses.at(line, "to_bus").id,
            min_mw=line.limit("min_p_mw", -limit_mw if line["p_mw"] < 0 else 0.0),
            max_mw=limit_mw,
            p_mw=line["p_mw"],
            in_service=self._buses.is_live(line, "from_bus", "to_bus"),
        )
        self._draft.links.append(link)
        for end, side in enumerate(("from", "to")):
            add_converter(
                self._draft,
                link,
                end,
                v_set_pu=plausible_pu(line.get(f"vm_{side}_pu", 1.0)),
                q_min_mvar=line.limit(f"min_q_{side}_mvar", -math.inf),
                q_max_mvar=line.limit(f"max_q_{side}_mvar", math.inf),
            )
        self._draft.note("DC lines, one-way without a negative min_p_mw", link.id)
        if "max_p_mw" not in line:
            self._draft.remark(link, "DC lines with no rating are rated at their schedule")
        fixed_share = line.get("loss_mw", 0.0) / abs(link.p_mw) if link.p_mw else 0.0
        link.loss_share = min(line.get("loss_percent", 0.0) / 100 + fixed_share, 1.0)
        if link.loss_share:
            self._draft.remark(link, "the losses of DC lines count in flows, but not in the shed")


def _rate(branch: Branch, element: Element, size_mva: float) -> None:
    def limit_mw(column: str, otherwise: float) -> float:
        share = element.get("df", 1.0) * element.get(column, otherwise) / 100
        return float(f"{size_mva * share * element.get('parallel', 1):.9g}")

    branch.rating_mw = limit_mw("max_loading_percent", 100.0)
    branch.emergency_rating_mw = limit_mw("max_loading_percent_nminus1", 0.0)
