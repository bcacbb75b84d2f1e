import numpy as np
import pytest

from models.settings.checks import backup_cover_pu
from models.settings.plan import plan_settings
from models.settings.rows import settings_rows
from models.settings.rules import inside_mho, set_zones
from relaying.errors import InputError
from relaying.network.cases import read_case
from relaying.network.faults import Fault, FaultedGrid
from relaying.network.sequences import Grid
from relaying.network.topology import End
from tests.support.networks import line, network, pandapower_file, polar, random_mesh, source, transformer

GRID = [source("grid", "A", 5)]
TREE = [line("AB", 10), line("BC", 4), line("BD", 20), line("CE", 2), line("CF", 6), line("DG", 8), line("DH", 12)]


def first_row(lines, sources=GRID, rule=1, **more):
    return settings_rows(network(lines, sources, **more), rule)[0]


def warnings(lines, sources=GRID, rule=1, **more):
    return " | ".join(first_row(lines, sources, rule, **more)["warnings"])


@pytest.mark.parametrize(
    "rule, reaches_ohm",
    [(1, (8, 12, 32)), (2, (8, 12, 34)), (3, (8.5, 11.39, 12.61825)), (4, (8, 12, 36)), (5, (8, 11, 33))],
)
def test_each_rule_gives_the_reaches_worked_by_hand(rule, reaches_ohm):
    row = first_row(TREE, rule=rule)
    assert (row["zone1_ohm"], row["zone2_ohm"], row["zone3_ohm"]) == pytest.approx(reaches_ohm)


def test_impedances_add_as_phasors():
    row = first_row([line("AB", 10, 85), line("BC", 10, 45)])
    assert row["zone2_ohm"] == pytest.approx(abs(polar(10, 85) + polar(5, 45)))


def test_each_main_relay_has_a_group_a_code_and_its_backups():
    rows = {(row["line"], row["bus"]): row for row in settings_rows(network(TREE, GRID))}
    assert rows["AB", "A"]["groups"] == [
        {"backs_up": "BC", "zone2_ohm": 12, "zone3_ohm": 14.5, "main_code": rows["BC", "B"]["code"]},
        {"backs_up": "BD", "zone2_ohm": 20, "zone3_ohm": 32, "main_code": rows["BD", "B"]["code"]},
    ]
    assert rows["BD", "B"]["backed_up_by"] == [{"line": "AB", "bus": "A"}, {"line": "BC", "bus": "C"}]
    assert len({row["code"] for row in rows.values()}) == 14


def test_a_transformer_has_a_group_that_reaches_the_lines_behind_it():
    row = first_row([line("AB", 10, 90), line("CD", 2, 90)], transformer=[transformer("BC", 115, z1_pu="0.1j")])
    assert (row["zone2_ohm"], row["zone3_ohm"]) == (12, 15)
    (group,) = row["groups"]
    assert (group["zone2_ohm"], group["zone3_ohm"]) == pytest.approx((10 + 26.45 / 2, 10 + 26.45 + 2 * 4 / 4))


def test_a_sound_relay_has_no_warning():
    assert warnings([line("AB", 20, rating_a=1000), line("BC", 20)]) == ""


def test_zone_2_is_checked_against_what_follows():
    assert 'overreaches zone 1 of the next line "BC"' in warnings([line("AB", 41), line("BC", 10)], rule=2)
    assert "overreach" not in warnings([line("AB", 39), line("BC", 10)], rule=2)
    assert 'transformer "BC"' in warnings([line("AB", 60)], transformer=[transformer("BC", z1_pu="0.04j")])
    assert "far end" in warnings([line("AB", 50), line("BC", 5)], rule=3)


def test_a_stretch_without_backup_is_named():
    assert '"BD" beyond 13%' in warnings(TREE, rule=3)
    assert 'no backup to "BC" beyond 50%' in warnings([line("AB", 10), line("BC", 10)], [*GRID, source("b", "B", 15)])


@pytest.mark.parametrize("next_line", ["CD", "CD2", "CF"])
def test_the_cover_of_a_next_line_is_where_a_fault_leaves_zone_3(next_line):
    mesh, relay = random_mesh(1), End("BC", "B")
    zones, main = set_zones(mesh.topology(), 3)[relay], mesh.topology().branches[next_line]
    cover_pu = backup_cover_pu(Grid(mesh), zones, main)
    far_end_open = Grid(mesh, open_ends=[End(next_line, main.far_bus("C"))])
    for share, seen in ((0.99, True), (1.01, False)):
        volts, amperes = FaultedGrid(far_end_open, Fault(End(next_line, "C"), share * cover_pu)).measure(relay)
        assert inside_mho(volts[0] / amperes[0], zones.zone3.ohm, zones.line.z1_ohm) == seen


@pytest.mark.parametrize("rating_a, limited", [(1160, False), (1180, True)])
def test_zone_3_is_checked_against_load(rating_a, limited):
    # 0.85 × 132.8 kV / (1.5 × 100 ohm × cos 50°) = 1171 A
    assert ("limits load" in warnings([line("AB", 50, rating_a=rating_a), line("BC", 50)])) == limited


@pytest.mark.parametrize("source_ohm, entered", [(1, "zone 1, zone 2, zone 3"), (30, "zone 3;"), (200, None)])
def test_a_swing_enters_the_zones_between_strong_sources(source_ohm, entered):
    text = warnings([line("AB", 50), line("BC", 12), line("BD", 60)], [source(bus, bus, source_ohm) for bus in "AB"])
    # At 120° the impedance lies 0.289 of the total to the side of the electrical centre.
    at_120_ohm = 25 + 1j * (50 + 2 * source_ohm) / 2 / np.tan(np.radians(60))
    assert ("swing" in text) == (abs(at_120_ohm - 55) < 55)
    assert entered is None or f"enters {entered}" in text


def test_every_relay_of_the_118_bus_case_is_set():
    plan = plan_settings(read_case(pandapower_file("case118")).network)
    assert len(plan.relays) == 346
    assert all(relay.zones.zone1_ohm < relay.zones.zone2.ohm < relay.zones.zone3.ohm for relay in plan.relays)


def test_a_request_is_limited():
    chain = [line("AB", 5) | {"name": f"L{k}", "from": k, "to": k + 1} for k in range(501)]
    with pytest.raises(InputError, match="501 lines and transformers"):
        settings_rows(network(chain, [source("grid", 0, 5)]))
    with pytest.raises(InputError, match="no rule 6"):
        settings_rows(network(TREE, GRID), 6)
