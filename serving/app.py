"""The FastAPI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI, Request, Response
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

from serving.deciding.service import Options, Service
from serving.intake.errors import Problem, json_response
from serving.intake.gate import Gate
from serving.routes import decision_routes, page_routes, status_routes, stream
from serving.routes.at_once import AtOnce
from serving.routes.openapi import describe_bodies

_DESCRIPTION = """What a distance relay should decide for a line, and why. This is no certified trip path.

Volts, amperes and ohms are primary. A complex value is `"4.2+50.8j"`, `"51@85.3"` (degrees) or `[4.2, 50.8]`.

`WS /v1/stream` takes an opening message with `relay` and `sample_rate_hz`, then messages with `index` and `va` to `ic`,
and answers with changes of state. `{"type": "end"}` asks for the decision.
"""


async def _as_problem(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    return json_response(
        Problem(f"{error.detail}. /docs lists the routes."), error.status_code, dict(error.headers or {})
    )


def create_app(options: Options) -> FastAPI:
    service = Service(options)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        service.slot.start()
        yield
        service.stop()

    app = FastAPIOffline(
        title="zonewise",
        version="1",
        description=_DESCRIPTION,
        redoc_url=None,
        lifespan=lifespan,
        exception_handlers={HTTPException: _as_problem},
        # Swagger UI would otherwise send the API's address to its makers' validator.
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True, "defaultModelsExpandDepth": 0},
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    routers = decision_routes.router, status_routes.router, stream.router, page_routes.router
    app.router.routes += [route for router in routers for route in router.routes]
    app.state.service, app.state.at_once = service, AtOnce(service, options.api_key)
    app.add_middleware(Gate, service=service, api_key=options.api_key, direct=decision_routes.router.routes)
    describe_bodies(app, keyed=options.api_key is not None)
    return app
