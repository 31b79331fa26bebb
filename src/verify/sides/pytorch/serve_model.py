"""Answers model-process.ts: runs models of returnn.frontend on PyTorch, one at a time."""

from __future__ import annotations

import os
import runpy
import sys
import traceback
from typing import Any, Sequence

# The messages have the form of the referee's.
_WIRE = os.path.join(os.path.dirname(__file__), "..", "..", "referee", "python", "serve.py")


def main() -> None:
    wire = runpy.run_path(_WIRE)
    # A model prints as it likes, so the replies get a descriptor of their own.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def send(reply: dict[str, Any], blobs: Sequence[bytes] = ()) -> None:
        wire["send"](replies, reply, blobs)

    def receive() -> tuple[dict[str, Any], list[bytes]]:
        request, blobs = wire["receive"](sys.stdin.buffer)
        return request, blobs

    # As for `python -c`, a checkout of RETURNN in the working directory is found.
    sys.path.append(os.getcwd())
    try:
        from model_runner.places import describe_failure
        from model_runner.session import Session

        session = Session(send, receive)
    except Exception as error:
        send({"failure": {"kind": type(error).__name__, "message": str(error)}})
        return
    send({})

    while True:
        request, blobs = receive()
        try:
            send(*getattr(session, request.pop("action"))(blobs, **request))
        except (Exception, SystemExit) as error:
            if os.environ.get("MIGRATE_RETURNN_LOG"):
                traceback.print_exc()
            send({"thrown": describe_failure(error)})


if __name__ == "__main__":
    main()
