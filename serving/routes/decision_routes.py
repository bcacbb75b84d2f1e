"""The routes that take a body. Each takes the bare request and gives a response, so `Gate` can call it itself."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse
from pydantic import Field

from relaying.decision import Decision
from relaying.errors import InputError
from relaying.network import validate_network
from relaying.tables import parse_toml
from serving.deciding.cases import RecordCase, decide_batch, float32_case, read_phasor_case, waveform_case
from serving.deciding.record_job import Outcome, Task
from serving.deciding.service import service_of
from serving.intake import limits
from serving.intake.bodies import (
    Batch,
    Body,
    Waveforms,
    from_text_fields,
    parse_json,
    validated,
)
from serving.intake.errors import json_response, within
from serving.intake.uploads import is_large, job_of, read_form
from serving.routes import at_once, openapi

router = APIRouter(responses=openapi.refusals(401, 403, 408, 413, 422, 429, 503))

# A report holds text from the uploaded files, so it never runs as a page of this service.
_SANDBOX = "sandbox allow-scripts allow-downloads"


@dataclass
class Decisions:
    model: str
    decisions: list[Decision]


class _SettingsQuery(Body):
    rule: int = Field(default=1, ge=1, le=5, strict=True)


def _refuse_query(request: Request) -> None:
    """Or `?scheme=mho` would be answered by another scheme, with no word of it."""
    if request.scope["query_string"]:
        raise InputError("", "query", "this route takes none", "Put its keys in the JSON body.")


@router.post(at_once.PHASORS, tags=["decisions"], response_model=Decision, openapi_extra=openapi.PHASORS)
async def phasors(request: Request) -> Response:
    """Decide on a prefault and a fault state. `trip` says whether it would trip if the state lasted."""
    _refuse_query(request)
    service = service_of(request)
    case = read_phasor_case(await service.intake.body(request, limits.SMALL_BODY_BYTES), service.relays)
    return json_response(service.decide_here(case, await service.bundle_for(request)))


@router.post("/v1/decisions/waveforms", tags=["decisions"], response_model=Decision, openapi_extra=openapi.WAVEFORMS)
async def waveforms(request: Request) -> Response:
    """Decide on six channels of samples, and any from the `remote` end. Begin at least two cycles before the fault."""
    _refuse_query(request)
    service = service_of(request)
    content = await service.intake.body(request, limits.LARGE_BODY_BYTES)

    def read() -> RecordCase:
        return waveform_case(Waveforms.from_json(content), service.relays)

    case = read() if len(content) <= limits.INLINE_BYTES else await service.in_turn(request, read)
    return json_response(await service.decide(request, case))


@router.post(at_once.FLOAT32, tags=["decisions"], response_model=Decision, openapi_extra=openapi.FLOAT32)
async def float32_waveforms(request: Request) -> Response:
    """Decide on rows of va, vb, vc, ia, ib and ic, as little-endian float32. The other keys stand in the query.

    With `remote_relay`, each row goes on with the same six values at the remote end.
    """
    service = service_of(request)
    keys = service.float32_query(request.scope["query_string"])
    content = await service.intake.body(request, limits.LARGE_BODY_BYTES)

    def read() -> RecordCase:
        return float32_case(keys, content, service.relays)

    case = read() if len(content) <= limits.INLINE_BYTES else await service.in_turn(request, read)
    return json_response(await service.decide(request, case))


@router.post("/v1/decisions/batch", tags=["decisions"], response_model=Decisions, openapi_extra=openapi.BATCH)
async def batch(request: Request) -> Response:
    """Decide on many phasor or waveform requests, in order and with one model. A bad one refuses them all."""
    _refuse_query(request)
    service = service_of(request)
    content = await service.intake.body(request, limits.LARGE_BODY_BYTES)
    bundle = await service.bundle_for(request)

    def answer() -> Response:
        decided = decide_batch(Batch.from_json(content), service.relays, bundle)
        return json_response(Decisions(bundle.identity, [service.account(*pair, bundle) for pair in decided]))

    return await service.in_turn(request, answer)


async def on_upload(request: Request, task: Task) -> Outcome:
    service = service_of(request)

    def work() -> Outcome:
        job, ends = job_of(form, request.query_params.multi_items(), service.relays, task)
        if is_large(ends):
            outcome = job.run_apart(ends, bundle, service.log_folder)
        else:
            contents = [{name: file.read() for name, file in files.items()} for files in ends]
            outcome = job.run(contents, bundle, service.add_to_log)
        if outcome.decision is not None:
            service.metrics.count(outcome.decision)
        service.metrics.log_failures.inc(outcome.unlogged)
        return outcome

    async with read_form(request, service.intake) as form:
        bundle = await service.bundle_for(request)
        return await service.study(request, work)


@router.post("/v1/decisions/records", tags=["decisions"], response_model=Decision, openapi_extra=openapi.UPLOAD)
async def records(request: Request) -> Response:
    """Decide on a recorder's files (COMTRADE, SEL .cev, CSV or a zip of them), sent with their relay file.

    Add the other end's files as `remote` for a pilot scheme and a two-ended location.
    """
    return json_response((await on_upload(request, "decision")).decision)


@router.post(
    "/v1/reports",
    tags=["studies"],
    response_class=Response,
    responses={200: {"content": {"text/html": {"schema": {"type": "string"}}}}},
    openapi_extra=openapi.UPLOAD,
)
async def report(request: Request) -> Response:
    """The event report of a record: one page that works offline. The body is that of /v1/decisions/records."""
    outcome = await on_upload(request, "report")
    return HTMLResponse(outcome.report.encode(errors="backslashreplace"), headers={"Content-Security-Policy": _SANDBOX})


def _settings_response(content: bytes, is_toml: bool, rule: int) -> Response:
    from models.settings.rows import settings_rows  # loads scipy

    keys = parse_toml(content, "body") if is_toml else parse_json(content)
    if not isinstance(keys, dict):
        raise InputError("", "body", "must be an object with the keys of a network file")
    try:
        network = validate_network(keys, "")
    except InputError as error:
        raise error if error.field else within("body", error) from None
    return json_response(settings_rows(network, rule))


@router.post("/v1/settings", tags=["studies"], response_model=list[dict[str, Any]], openapi_extra=openapi.SETTINGS)
async def settings(request: Request) -> Response:
    """Zone settings for every relay of a network: the rows of `zonewise settings --json`."""
    service = service_of(request)
    query = validated(_SettingsQuery, from_text_fields(request.query_params.multi_items()))
    content = await service.intake.body(request, limits.NETWORK_BODY_BYTES)
    is_toml = "toml" in request.headers.get("content-type", "")
    return await service.study(request, partial(_settings_response, content, is_toml, query.rule))
