"""What one worker holds, and the one way in which its routes decide."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import TypeVar

from starlette.datastructures import QueryParams
from starlette.requests import HTTPConnection, Request

from models.bundles.bundle import Bundle
from relaying.decision import Decision
from relaying.relay import Relay
from serving.deciding.cases import Case, RecordCase
from serving.deciding.model_slot import ModelSlot
from serving.deciding.offered import offer
from serving.intake.admission import Intake
from serving.intake.bodies import Float32Query, from_text_fields, validated
from serving.intake.lanes import Lane, while_connected
from serving.monitoring.decision_log import DecisionLog
from serving.monitoring.metrics import Metrics

ResultT = TypeVar("ResultT")

MODEL_USED = "zonewise.model"
_TIDYING_S = 0.3
_KEPT_QUERIES, _KEPT_QUERY_BYTES = 256, 8192


def _float32_query(query: bytes) -> Float32Query:
    return validated(Float32Query, from_text_fields(QueryParams(query).multi_items()))


@dataclass(frozen=True)
class Options:
    model: str | None = None  # a bundle's path or a registry URI; None is the shipped bundle
    relays: Mapping[str, Relay] = field(default_factory=dict)
    api_key: str | None = field(default=None, repr=False)
    log_folder: Path | None = None
    schemes: tuple[str, ...] = ()  # as `--scheme` gives them


class Service:
    def __init__(self, options: Options) -> None:
        offer(options.schemes)
        self.relays, self.log_folder = options.relays, options.log_folder
        self.metrics = Metrics()
        self.slot = ModelSlot(options.model, self.metrics)
        self.log = DecisionLog(options.log_folder, self.metrics.log_failures.inc) if options.log_folder else None
        self.intake = Intake()
        # Two lanes, so that a long waveform never waits for a network's settings or an event report.
        self.deciding, self._studying = Lane("deciding"), Lane("studying")
        self.open_streams = 0
        # A source sends the same query with each event, and reading it costs as much as deciding does.
        self._kept_query = lru_cache(maxsize=_KEPT_QUERIES)(_float32_query)

    def stop(self) -> None:
        self.slot.stop()
        for lane in (self.deciding, self._studying):
            lane.close(_TIDYING_S)

    def float32_query(self, query: bytes) -> Float32Query:
        return (self._kept_query if len(query) <= _KEPT_QUERY_BYTES else _float32_query)(query)

    async def in_turn(self, request: Request, work: Callable[[], ResultT]) -> ResultT:
        """Do a long decision's work, unless the client hangs up first."""
        return await while_connected(request, self.deciding.run(work))

    async def study(self, request: Request, work: Callable[[], ResultT]) -> ResultT:
        """The same for uploads, reports, settings and the page."""
        return await while_connected(request, self._studying.run(work))

    async def bundle_for(self, request: Request) -> Bundle:
        """The model that is to answer this request, and that the answer's header will name."""
        served = self.slot.served
        bundle = served.bundle if served else await while_connected(request, self.slot.bundle())
        request.scope[MODEL_USED] = bundle.identity
        return bundle

    def add_to_log(self, case: Case, decision: Decision, bundle: Bundle) -> None:
        if self.log is not None:
            self.log.add(case, decision, bundle)

    def account(self, case: Case, decision: Decision, bundle: Bundle) -> Decision:
        self.metrics.count(decision)
        self.add_to_log(case, decision, bundle)
        return decision

    def decide_here(self, case: Case, bundle: Bundle) -> Decision:
        return self.account(case, case.decide(bundle), bundle)

    async def decide(self, request: Request, case: RecordCase) -> Decision:
        bundle = await self.bundle_for(request)
        if case.is_quick:
            return self.decide_here(case, bundle)
        return await self.in_turn(request, partial(self.decide_here, case, bundle))


def service_of(connection: HTTPConnection) -> Service:
    service: Service = connection.scope["app"].state.service
    return service
