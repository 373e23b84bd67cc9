"""Exports of RTE's network on the January evening, switched as a control system would show it."""

from datetime import timedelta

RADIAL_LINE, RADIAL_LOAD_MW = "BACALL61BRUGE", 219.68


def write_export(source, path, minutes, opened=(), dead_reads_zero=False):
    """So many minutes after the file's own date, with the breakers of these lines open."""
    import pypowsybl

    network = pypowsybl.network.load(str(source))
    was_main = _in_main_island(network)
    for line in opened:
        assert network.disconnect(line)
    if dead_reads_zero:
        dead = was_main.index[was_main & ~_in_main_island(network)]
        network.update_loads(id=list(dead), p0=[0.0] * len(dead), q0=[0.0] * len(dead))
    date = network.case_date + timedelta(minutes=minutes)
    before, rest = network.save_to_string().split('caseDate="', 1)
    path.write_text(f'{before}caseDate="{date.isoformat()}{rest[rest.index(chr(34)) :]}')
    return path


def _in_main_island(network):
    island = network.get_buses()["connected_component"]
    return network.get_loads()["bus_id"].map(island) == 0
