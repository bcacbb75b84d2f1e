"""A record and its relay file, from a multipart form. File names only pair the files; no path is ever opened."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Annotated

from pydantic import Field, SkipValidation
from starlette.datastructures import FormData, UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import Request

from models.settings.active import apply_settings
from relaying.errors import InputError
from relaying.formats import read_record_files
from relaying.relay import Relay, parse_relay
from serving import limits
from serving.bodies import Choice, from_text_fields, validated
from serving.cases import RecordCase
from serving.intake import Intake
from serving.relays import find_relay

_HOW = "Send the files as multipart/form-data, as `curl -F files=@NAME.cfg -F files=@NAME.dat` does."


class UploadFields(Choice):
    relay: Annotated[Relay | str | None, SkipValidation] = Field(  # type: ignore[assignment]
        default=None, description="A name, or keys as JSON, in place of a relay file among the files"
    )


@asynccontextmanager
async def read_form(request: Request, intake: Intake) -> AsyncIterator[FormData]:
    """Large files wait on disk until their turn comes."""
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        raise InputError("", "files", "are missing", _HOW)
    chunks = intake.chunks(request, limits.UPLOAD_BYTES)
    parser = MultiPartParser(request.headers, chunks, max_files=limits.UPLOAD_FILES, max_fields=limits.UPLOAD_FILES)
    try:
        form = await parser.parse()
    except (MultiPartException, UnicodeError) as error:
        raise InputError("", "files", str(error), _HOW) from None
    try:
        yield form
    finally:
        await form.close()


def _files(form: FormData) -> tuple[dict[str, bytes], Relay | None]:
    """The files by name, and the relay of the one that was sent in the part called `relay`."""
    files, relay = {}, None
    for part, upload in form.multi_items():
        if not isinstance(upload, UploadFile) or not (upload.filename or upload.size):
            continue
        name = (upload.filename or part).replace("\\", "/").rpartition("/")[2][-255:]
        if name in files:
            raise InputError(name, "", "was sent twice", "Send each file once.")
        if part == "relay":
            relay = parse_relay(upload.file.read(), name)
        else:
            files[name] = upload.file.read()
    return files, relay


def uploaded_case(form: FormData, query: list[tuple[str, str]], named: Mapping[str, Relay]) -> RecordCase:
    """Parts may have any names. Each key of `UploadFields` may stand in the form or in the query."""
    files, relay = _files(form)
    if not files:
        raise InputError("", "files", "are missing", _HOW)
    texts = [(key, value) for key, value in form.multi_items() if isinstance(value, str)]
    fields = validated(UploadFields, from_text_fields(texts + query))
    if fields.relay is not None:
        if relay is not None:
            raise InputError("", "relay", "is given twice", "Give it once.")
        relay = find_relay(fields.relay, named)
    record, relay = read_record_files(files, relay, limits.UPLOAD_BYTES)
    if len(record.samples) > limits.RECORD_SAMPLES:
        problem = f"holds {len(record.samples):,} samples, and the limit is {limits.RECORD_SAMPLES:,}"
        raise InputError(record.name, "", problem, "Run `zonewise replay` on it instead.")
    relay, warnings = apply_settings(relay, fields.group, fields.in_service)
    return RecordCase(relay, fields.scheme, warnings, record)
