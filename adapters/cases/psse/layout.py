"""The sections of a RAW file and the fields of their records, by version, under RAWX's names.

A record's fields are listed as far as the last that is read, and `_` is one that is passed over.
"""

VERSIONS = range(29, 37)

# In the order of the file: the first version to have the section, and what comments call it.
_SECTIONS = {
    "general": (34, "SYSTEM.WIDE"),
    "bus": (29, "BUS"),
    "load": (29, "LOAD DATA"),
    "fixshunt": (31, "FIXED (BUS )?SHUNT"),
    "voltagedroop": (36, "VOLTAGE DROOP"),
    "generator": (29, "GENERATOR"),
    "swdratset": (36, "SWITCHING DEVICE RATING"),
    "acline": (29, "(NON.?TRANSFORMER )?BRANCH"),
    "sysswd": (34, "(SYSTEM )?SWITCHING DEVICE DATA"),
    "transformer": (29, "TRANSFORMER DATA"),
    "area": (29, "AREA"),
    "twotermdc": (29, "TWO.TERMINAL"),
    "vscdc": (29, "VSC|VOLTAGE SOURCE"),
    "impcor": (29, "(TRANSFORMER )?IMPEDANCE CORR"),
    "ntermdc": (29, "MULTI.TERMINAL"),
    "msline": (29, "MULTI.SECTION"),
    "zone": (29, "ZONE"),
    "iatrans": (29, "INTER.?AREA"),
    "owner": (29, "OWNER"),
    "facts": (29, "FACTS"),
    "swshunt": (29, "SWITCHED SHUNT"),
    "gne": (32, "GNE"),
    "indmach": (33, "INDUCTION"),
    "loadtype": (36, "LOAD TYPE"),
    "interface": (36, "INTERFACE DATA"),
    "itfelmt": (36, "INTERFACE ELEMENT"),
    "sub": (34, "SUBSTATION"),
}


def sections(version: int) -> dict[str, str]:
    """Each section in order, with a pattern for its name in a comment."""
    order = [name for name, (since, _) in _SECTIONS.items() if version >= since]
    if version < 31:
        order.remove("swshunt")
        order.insert(order.index("impcor"), "swshunt")
    return {name: _SECTIONS[name][1] for name in order}


def fields(version: int) -> dict[str, list[list[str]]]:
    """For each kind of record that is read, the fields on each of its lines."""

    def since(first: int, new: str, old: str = "") -> str:
        return new if version >= first else old

    def ratings(prefix: str = "") -> str:
        return " ".join(f"{prefix}rate{n}" for n in range(1, 13 if version >= 34 else 4))

    def winding(n: int) -> str:
        control = f"_ _ {since(35, '_')} _ _ _ _ _"
        return f"windv{n} nomv{n} ang{n} {ratings(f'wdg{n}')} {control} tab{n}"

    def converter(n: int) -> str:
        return f"ibus{n} type{n} mode{n} dcset{n} acset{n} _ _ _ smax{n} imax{n} _ maxq{n} minq{n}"

    shunt_control = since(32, "_ _ stat _ _ _ _ _", since(30, "_ _ _ _ _ _", "_ _ _ _ _"))
    lines = {
        "bus": "ibus name baskv ide " + since(31, "area _ _ vm _ nvhi nvlo", "gl bl area _ vm"),
        "load": "ibus loadid stat _ _ pl ql ip iq yp yq "
        + since(34, "_ _ _ dgenp dgenq dgenm _ name"),
        "fixshunt": "ibus shntid stat gl bl",
        "generator": f"ibus machid pg qg qt qb vs ireg {since(35, '_')} mbase _ zx _ xt _ stat _ "
        + "pt pb "
        + since(31, f"{since(35, '_')} {'_ ' * 8} wmod wpf {since(36, 'name')}"),
        "acline": f"ibus jbus ckt rpu xpu bpu {since(34, 'name')} {ratings()} gi bi gj bj stat "
        + since(36, "bp"),
        "sysswd": f"ibus jbus ckt xpu {since(36, 'rsetnam', ratings())} stat _ _ stype name",
        "transformer": "ibus jbus kbus ckt cw cz cm mag1 mag2 _ name stat _ _ _ _ _ _ _ _ _ zcod;"
        "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1;"
        + ";".join(map(winding, (1, 2, 3))),
        "area": "iarea",
        "twotermdc": "name mdc _ setvl vschd; ipr; ipi",
        "vscdc": f"name mdc; {converter(1)}; {converter(2)}",
        "ntermdc": "name nconv ndcbs ndcln mdc vconv _ vconvn",
        "ntermdcconv": "ib _ _ _ _ _ _ _ _ _ _ _ setvl _ _ cnvcod",
        "msline": "ibus jbus mslid",
        "facts": f"name ibus jbus mode pdes _ vset shmx _ _ _ _ imx linx {since(30, '_')} _ "
        "set1 set2",
        "swshunt": f"ibus {since(35, 'shntid _ _ stat _ _ _ _ _ _', shunt_control)} binit",
        "indmach": f"ibus imid stat _ _ _ _ _ {since(36, 'name')} _ _ _ _ pcode pset",
        "interface": "name",
        "sub": "isub name lati long",
        "subnode": "inode name ibus stat",
        "subswd": "inode jnode swdid name type stat _ xpu " + since(36, "rsetnam", "rate1"),
    }
    return {kind: [line.split() for line in text.split(";")] for kind, text in lines.items()}
