"""A small run of schemathesis: no 500, and no answer outside the schema."""

import schemathesis
from hypothesis import given, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.support.service import on_a_port

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]


def test_answers_keep_to_the_schema():
    asked = []
    with on_a_port() as address:
        api = schemathesis.openapi.from_url(f"{address}/openapi.json")
        for operation in (found.ok() for found in api.get_all_operations()):

            @settings(max_examples=8)
            @given(operation.as_strategy())
            def ask(case):
                asked.append(case.path)
                case.call_and_validate(checks=CHECKS, timeout=600)

            ask()
    assert len(set(asked)) == 13
