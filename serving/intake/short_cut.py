"""A connection that offers a request to the application's `AtOnce`, if it is small and has come whole in one read."""

import time
from typing import Any

from serving.intake import limits
from serving.intake.connections import Connection


class ShortCut(Connection):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._at_once = getattr(getattr(self.app, "state", None), "at_once", None)
        self._may_offer = False
        self._held: bytes | None = None  # the body so far, of a request that the server has not yet been told of

    def data_received(self, data: bytes) -> None:
        # Only a read's first request, so that a client which sends many and reads none is held back as usual.
        self._may_offer = self._at_once is not None and len(data) <= limits.INLINE_BYTES
        super().data_received(data)
        if self._held is not None and not self.transport.is_closing():
            self._hand_on(self._held)

    def _hand_on(self, body: bytes) -> None:
        self._held = None
        super().on_headers_complete()
        if body:
            super().on_body(body)

    def on_headers_complete(self) -> None:
        parser, may_offer, self._may_offer = self.parser, self._may_offer, False
        if (
            may_offer
            and self._at_once.takes(self.url)  # type: ignore[union-attr]
            and (parser.get_method(), parser.get_http_version()) == (b"POST", "1.1")
            and parser.should_keep_alive()
            and not (self._in_hand or self.expect_100_continue or parser.should_upgrade() or self.flow.write_paused)
            and time.monotonic() < self.deadline
        ):
            self._held = b""
        else:
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        if self._held is None:
            super().on_body(body)
        else:
            self._held += body

    def _answer(self, body: bytes) -> tuple[bytes, bytes] | None:
        try:
            return self._at_once.answer(self.url, self.scope, body)  # type: ignore[union-attr]
        except Exception:  # the parser would blame the client. The route meets it again, and it is logged there
            return None

    def on_message_complete(self) -> None:
        if self._held is not None:
            if answer := self._answer(self._held):
                usual = b"".join([b"%b: %b\r\n" % header for header in self.server_state.default_headers])
                head = b"HTTP/1.1 200 OK\r\n%b%bcontent-length: %d\r\n\r\n" % (usual, answer[0], len(answer[1]))
                self.transport.write(head + answer[1])
                self._held, self._reading, self._moved_s, self._used = None, None, self.loop.time(), True
                return
            self._hand_on(self._held)
        super().on_message_complete()
