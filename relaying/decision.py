"""What a scheme decided, and why."""

from dataclasses import dataclass, field
from typing import Any, Literal, get_args

Event = Literal["none", "load_encroachment", "power_swing", "loss_of_potential", "fault"]
FaultType = Literal["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC"]
Direction = Literal["forward", "reverse"]
Scheme = Literal["mho", "quadrilateral", "adaptive", "arx", "boosted", "neural", "hybrid"]

EVENTS: tuple[Event, ...] = get_args(Event)  # from the mildest to the gravest
FAULT_TYPES: tuple[FaultType, ...] = get_args(FaultType)
SCHEMES: tuple[Scheme, ...] = get_args(Scheme)
DEFAULT_SCHEME: Scheme = "hybrid"


@dataclass
class Episode:
    """One stretch of a record: a fault, a swing, an open pole, a dead line, a reclosure."""

    kind: Literal[
        "fault", "power_swing", "load_encroachment", "loss_of_potential", "pole_open", "line_open", "reclosure"
    ]
    start_s: float
    end_s: float | None = None
    fault_type: FaultType | None = None
    direction: Direction | None = None
    zone: int | None = None
    trip_time_s: float | None = None
    distance_pu: float | None = None


@dataclass
class Decision:
    """The first trip; with no trip, the first fault; with no fault, the gravest state seen.

    What does not apply is None. Times count from the record's first sample.
    """

    record: str | None
    scheme: Scheme
    model: str
    event: Event = "none"
    trip: bool = False
    zone: int | None = None
    inception_s: float | None = None
    trip_time_s: float | None = None
    fault_type: FaultType | None = None
    direction: Direction | None = None
    distance_pu: float | None = None
    distance_km: float | None = None
    distance_interval_pu: tuple[float, float] | None = None
    fault_resistance_ohm: float | None = None
    confidence: float | None = None
    decided_by: str | None = None
    reason: str = ""
    out_of_step: bool = False
    estimates: dict[str, float] = field(default_factory=dict)
    episodes: list[Episode] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """The keys of `zonewise replay --json`."""
        return vars(self) | {"episodes": [dict(vars(episode)) for episode in self.episodes]}


@dataclass
class StateChange:
    """What a scheme believes from `time_s` on. `trip` stays true for as long as the fault that tripped is seen."""

    time_s: float
    event: Event
    trip: bool
    zone: int | None
    fault_type: FaultType | None
    direction: Direction | None
    out_of_step: bool
    decided_by: str | None
