"""Pradhan's lecture 31: how the boundary moves with load and sources, and three ways for a relay to adapt."""

from data_gen.by_hand import records, two_source_grid
from data_gen.grid import Fault, SeriesCapacitor, Tap
from evaluation.papers import bench
from evaluation.papers.bench import INCEPTION_S, LINE, cycles_to_trip, encloses, in_zone1, polar
from evaluation.papers.outcome import Curve, Figure, Outcome, Reproduction, yes_or_no
from models.account.characteristics import outlines, traced_boundary
from models.engine.deciding import decide_record, trace_record
from models.engine.phasors import decide_phasors
from models.location.one_ended import settled_rows
from relaying.decision import FaultType
from relaying.delta_z import Source, relay_phasors
from relaying.loops import loop_impedances_ohm
from relaying.record import Record
from relaying.relay import Supervision

PAPER = "Pradhan, lecture 31"
KV, AG, REACH_PU, FAMILY_OHM = 345, 0, 0.8, 50
Ends = tuple[Source, Source]
CAPACITOR = SeriesCapacitor(0.4 * complex(LINE.z1_ohm).imag, 0.0, protective_a=1800)  # type: ignore[arg-type]


def _ends(h: float, delta_deg: float, local_ohm: float = 10, remote_ohm: float = 15) -> Ends:
    local, remote = ((polar(ohm, 85), polar(1.5 * ohm, 85)) for ohm in (local_ohm, remote_ohm))
    return bench.source_pair(KV, local, remote, h, delta_deg)


def _simulate(
    ends: Ends, fault_type: FaultType, at: Tap | int, ohm: float, capacitor: SeriesCapacitor | None = None
) -> Record:
    grid = two_source_grid(KV, bench.FREQUENCY_HZ, 0, LINE, *ends, capacitor)  # type: ignore[arg-type]
    grid.faults.append(Fault(at, fault_type, ohm, INCEPTION_S))
    return records(grid, INCEPTION_S + 0.2, bench.SAMPLE_RATE_HZ)[0]


def _follows_its_boundary(ends: Ends) -> bool:
    """Whether `adaptive` trips just inside the boundary's far corner, and not just outside either side of it."""
    relay, trips = bench.relay_facing(KV, ends[1], FAMILY_OHM), []
    for distance_pu, ohm in (
        (REACH_PU - 0.01, FAMILY_OHM - 1),
        (REACH_PU + 0.01, FAMILY_OHM - 1),
        (REACH_PU - 0.01, FAMILY_OHM + 1),
    ):
        seen = relay_phasors(AG, distance_pu, ohm, ends[0], LINE, ends[1])
        trips.append(in_zone1(decide_phasors(relay, *(phases.tolist() for phases in seen), scheme="adaptive")))  # type: ignore[misc]
    return trips == [True, False, False]


def _family(title: str, members: dict[str, tuple[Ends, str]]) -> tuple[list[Outcome], Figure]:
    outcomes, curves = [], []
    for name, (ends, published) in members.items():
        corner = relay_phasors(AG, REACH_PU, [0, FAMILY_OHM], ends[0], LINE, ends[1])
        bolted_ohm, corner_ohm = loop_impedances_ohm(corner.fault_v, corner.fault_i, *LINE)[:, AG]
        bend = "up" if corner_ohm.imag > bolted_ohm.imag else "down"
        outcomes += [
            Outcome(PAPER, name, "the reach side bends", published, bend, bend == published),
            Outcome(PAPER, name, "its far corner, ohm", None, complex(corner_ohm), None),
            yes_or_no(PAPER, name, "adaptive trips inside this boundary only", True, _follows_its_boundary(ends)),
        ]
        curves.append(Curve.of_impedances(name, traced_boundary(ends[0], LINE, ends[1], REACH_PU, FAMILY_OHM)))
    return outcomes, Figure(title, curves)


def _load_family() -> tuple[list[Outcome], Figure]:
    members = {
        f"δ = {delta}°, h = {h}": (_ends(h, delta), "down" if delta > 0 else "up")
        for delta in (-5, 20)
        for h in (0.9, 1.1)
    }
    return _family("Boundaries for 50 ohm as the load changes", members)


def _source_family() -> tuple[list[Outcome], Figure]:
    members = {
        f"sources {local} and {remote} ohm": (_ends(1, 20, local, remote), "down")
        for local in (10, 50)
        for remote in (10, 50)
    }
    return _family("Boundaries for 50 ohm as the sources change (δ = 20°)", members)


def _reverse_flow() -> tuple[list[Outcome], Figure]:
    name, ends, usual = "reverse flow, 90 ohm at 40%", _ends(0.85, -30), _ends(1, 20)
    relay, record = bench.relay_facing(KV, ends[1]), _simulate(ends, "AG", Tap(0, 0.4), 90)
    trace = trace_record(record, relay, "adaptive")
    row = settled_rows(trace.frames, trace.verdicts)[-1]
    seen_ohm = complex(trace.verdicts["loop_ohm"][row])
    fixed, adapted = (
        traced_boundary(usual[0], LINE, usual[1], REACH_PU, 100),
        outlines(relay, trace.frames, row)["adaptive boundary"],
    )
    polarised = in_zone1(decide_record(record, relay, "quadrilateral"))
    outcomes = [
        Outcome(PAPER, name, "apparent impedance, ohm", None, seen_ohm, None),
        yes_or_no(PAPER, name, "inside the boundary set for forward flow", False, encloses(fixed, seen_ohm)),
        yes_or_no(PAPER, name, "mho trips zone 1", None, in_zone1(decide_record(record, relay, "mho"))),
        yes_or_no(PAPER, name, "quadrilateral trips zone 1", None, polarised),
        yes_or_no(PAPER, name, "inside the adapted boundary", True, encloses(adapted, seen_ohm)),
        yes_or_no(PAPER, name, "adaptive trips zone 1", True, in_zone1(trace.decision)),
    ]
    curves = [
        Curve.of_impedances("set for forward flow", fixed, "dashed"),
        Curve.of_impedances("adapted", adapted),
        Curve.of_impedances("fault", [seen_ohm], "points"),
    ]
    return outcomes, Figure("Reverse flow: δ = −30°, h = 0.85", curves)


def _half_cycle() -> list[Outcome]:
    name, ends = "half-cycle element", _ends(1, 20)
    relay, record = bench.relay_facing(KV, ends[1]), _simulate(ends, "AG", Tap(0, 0.15), 0)
    slow = relay.model_copy(update={"supervision": Supervision(fast_zone1=False)})
    fast_cycles, slow_cycles = (cycles_to_trip(decide_record(record, each, "adaptive")) for each in (relay, slow))
    far = decide_record(_simulate(ends, "AG", Tap(0, 0.65), 0), relay, "adaptive")
    remark = f"The full-cycle element alone takes {slow_cycles:.2f}."
    return [
        Outcome(PAPER, name, "trip time at 15%, cycles", "faster", fast_cycles, fast_cycles < slow_cycles, remark),
        yes_or_no(PAPER, name, "it is the one that trips at 65%", False, far.decided_by == "half_cycle_zone1"),
    ]


def _series_capacitor() -> tuple[list[Outcome], Figure]:
    name, ends = "series capacitor", _ends(1, 5, 60, 15)
    told = {"series_capacitor_ohm": CAPACITOR.ohm, "varistor_protective_ka": CAPACITOR.protective_a / 1e3}
    unaware, aware = bench.relay_facing(KV, ends[1]), bench.relay_facing(KV, ends[1], 100, **told)
    beyond = _simulate(ends, "AG", 1, 3, CAPACITOR)
    overreach, held = decide_record(beyond, unaware, "quadrilateral"), decide_record(beyond, aware, "adaptive")
    heavy = _simulate(_ends(1, 5), "ABC", Tap(0, 0.65), 0, CAPACITOR)
    # The lecture's fixed reach allows for the whole capacitor, so its relay is not told of the varistor.
    fixed = bench.relay_facing(KV, ends[1], 100, series_capacitor_ohm=CAPACITOR.ohm)
    shortened = in_zone1(decide_record(heavy, fixed, "quadrilateral"))
    following = in_zone1(decide_record(heavy, aware, "adaptive"))
    outcomes = [
        yes_or_no(PAPER, name, "small current, remote bus: the full reach trips zone 1", True, in_zone1(overreach)),
        Outcome(PAPER, name, "small current, remote bus: adaptive's zone", 2, held.zone or 0, held.zone == 2),
        yes_or_no(PAPER, name, "large current at 65%: the fixed short reach trips zone 1", False, shortened),
        yes_or_no(PAPER, name, "large current at 65%: adaptive trips zone 1", True, following),
    ]
    seen_ohm = complex(held.estimates["loop_resistance_ohm"], held.estimates["loop_reactance_ohm"])
    curves = [
        Curve.of_impedances("zone 1, varistor conducting", outlines(unaware)["zone 1"], "dashed"),
        Curve.of_impedances("zone 1, small current", outlines(aware)["zone 1"]),
        Curve.of_impedances("fault at the remote bus", [seen_ohm], "points"),
    ]
    return outcomes, Figure("40% series compensation", curves)


def reproduce() -> Reproduction:
    parts = [_load_family(), _source_family(), _reverse_flow(), _series_capacitor()]
    assumptions = (
        f"{bench.LINE_ASSUMPTION} The sources of the second family, the load that the fixed boundary is set for "
        "(δ = 20°, h = 1) and the capacitor (40%, varistor from 1.8 kA, behind it a 60 ohm source for the small "
        "current) are on slides that the transcript lacks, and are assumed."
    )
    outcomes = [outcome for rows, _ in parts for outcome in rows] + _half_cycle()
    return Reproduction(PAPER, outcomes, [figure for _, figure in parts], assumptions)
