"""Answers process.ts: each message is a line of JSON, followed by the bytes of its arrays."""

import json
import os
import re
import sys
import threading
import traceback

MARKER = b"\nreturnn-migrate-referee "


def receive(stream):
    line = stream.readline()
    if not line:
        sys.exit(0)
    message = json.loads(line)
    return message, [stream.read(size) for size in message.pop("sizes")]


def send(stream, reply, blobs=()):
    header = json.dumps({**reply, "sizes": [len(blob) for blob in blobs]})
    stream.write(MARKER + header.encode() + b"\n")
    for blob in blobs:
        stream.write(blob)
    stream.flush()


def describe_failure(error):
    layer = None
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if frame.f_code.co_name in ("construct_layer", "_create_layer"):
            network, name = frame.f_locals.get("self"), frame.f_locals.get("name")
            if hasattr(network, "get_absolute_name_prefix") and isinstance(name, str):
                layer = network.get_absolute_name_prefix() + name
    text = str(getattr(error, "message", error))
    # TensorFlow puts the stack of the op that failed before the cause.
    text = re.sub(r"(?s)^.*Detected at node .*\n +File [^\n]*\n", "", text)
    return {"kind": type(error).__name__, "message": text, "layer": layer}


def main():
    # RETURNN and TensorFlow print as they like, so the replies get a descriptor of their own.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # As for `python -c`, a checkout of RETURNN in the working directory is found.
    sys.path.append(os.getcwd())
    try:
        import graph
        from engine_loading import LoadedEngine
    except Exception as error:
        send(replies, {"failure": describe_failure(error)})
        return
    send(replies, {"version": graph.describe_versions()})

    current = None
    while True:
        request, blobs = receive(sys.stdin.buffer)
        action = request.pop("action")
        try:
            if action in ("build", "load"):
                if current:
                    current.close()
                    current = None
                current = (graph.Graph if action == "build" else LoadedEngine)(**request)
                send(replies, current.describe())
            else:
                send(replies, *getattr(current, action)(blobs, **request))
        except (Exception, SystemExit) as error:
            if os.environ.get("MIGRATE_RETURNN_LOG"):
                traceback.print_exc()
            send(replies, {"failure": describe_failure(error)})


if __name__ == "__main__":
    # RETURNN builds a layer's sources by recursion, so a deep net needs a deep stack.
    sys.setrecursionlimit(100_000)
    threading.stack_size(255 << 20)
    server = threading.Thread(target=main, daemon=True)
    server.start()
    server.join()
