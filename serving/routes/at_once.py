"""Answering the usual small decision request straight from the connection.

The server's and the framework's handling of a request costs as much as a decision. Whatever is unusual or wrong is left
to the routes, so every refusal is theirs.
"""

from functools import lru_cache
from time import perf_counter
from urllib.parse import quote

from starlette.types import Scope

from relaying.errors import ZonewiseError
from serving.deciding.cases import Case, float32_case, read_phasor_case
from serving.deciding.service import Service
from serving.intake.access import Access
from serving.intake.errors import json_bytes

PHASORS, FLOAT32 = "/v1/decisions/phasors", "/v1/decisions/waveforms/float32"
_PATHS = {path.encode(): path for path in (PHASORS, FLOAT32)}


@lru_cache(maxsize=8)
def _headers(identity: str) -> bytes:
    return b"content-type: application/json\r\nx-zonewise-model: %b\r\n" % quote(identity).encode()


class AtOnce:
    def __init__(self, service: Service, api_key: str | None) -> None:
        self._service, self._access = service, Access(api_key)

    def takes(self, url: bytes) -> bool:
        return url.partition(b"?")[0] in _PATHS and b"#" not in url

    def _case(self, path: str, query: bytes, body: bytes) -> Case | None:
        service = self._service
        if path == PHASORS:
            return None if query else read_phasor_case(body, service.relays)
        case = float32_case(service.float32_query(query), body, service.relays)
        return case if case.is_quick else None

    def answer(self, url: bytes, scope: Scope, body: bytes) -> tuple[bytes, bytes] | None:
        """The headers and the body for a POST that it `takes`, with the status 200. None leaves it to the routes."""
        started_s, service, (raw_path, _, query) = perf_counter(), self._service, url.partition(b"?")
        scope["method"], scope["path"] = "POST", _PATHS[raw_path]
        try:
            self._access.check(scope)
            if (served := service.slot.served) is None or (case := self._case(scope["path"], query, body)) is None:
                return None
            if type(case.scheme) is not str:  # a user's own code may fail in any way, and must not run twice
                return None
            content = json_bytes(vars(service.decide_here(case, served.bundle)))
        except ZonewiseError:
            return None
        service.metrics.latency(scope["path"], 200).observe(perf_counter() - started_s)
        return _headers(served.bundle.identity), content
