"""The event report: one offline page that says what happened in a record, and what each scheme would have done."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import plotly.graph_objects as go
from markupsafe import Markup

from evaluation import events
from evaluation.reports.event_plane import plane_figure
from evaluation.reports.event_timeline import MOST_STATUS_ROWS, timeline_figure
from models.bundle import Bundle
from models.engine import trace_frames, trace_record
from relaying.decision import DEFAULT_SCHEME, SCHEMES, Decision
from relaying.errors import ZonewiseError
from relaying.record import Record
from relaying.relay import Relay


def _render(template: str, **context: Any) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    return jinja2.Environment(loader=loader, autoescape=True).get_template(template).render(events=events, **context)


def _plot(figure: go.Figure, with_library: bool) -> Markup:
    figure.update_layout(template="plotly_white", margin={"l": 60, "r": 20, "t": 30, "b": 50})
    return Markup(figure.to_html(full_html=False, include_plotlyjs=with_library, config={"displaylogo": False}))


def event_report(
    record: Record,
    relay: Relay,
    scheme: str = DEFAULT_SCHEME,
    bundle: Bundle | None = None,
    decision: Decision | None = None,
) -> str:
    """The page's HTML. `decision` replaces the scheme's own, for a caller that has added to it."""
    traces, unavailable = {scheme: trace_record(record, relay, scheme, bundle)}, {}
    for other in SCHEMES:
        try:
            if other != scheme:
                traces[other] = trace_frames(traces[scheme].frames, relay, other, bundle)
        except ZonewiseError as error:  # a bundle need not hold every scheme
            unavailable[other] = str(error)
    return _render(
        "event.html",
        record=record,
        relay=relay,
        decision=decision or traces[scheme].decision,
        decisions=[traces[name].decision for name in SCHEMES if name in traces],
        unavailable=unavailable,
        status_left_out=max(len(record.status) - MOST_STATUS_ROWS, 0),
        timeline=_plot(timeline_figure(record, scheme, traces), with_library=True),
        plane=_plot(plane_figure(traces[scheme], relay), with_library=False),
    )


def summary_report(outcomes: Sequence[events.Outcome], scheme: str) -> str:
    """A page with a row for each of many records."""
    return _render("event_summary.html", outcomes=outcomes, scheme=scheme)
