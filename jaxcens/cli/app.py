"""The start of the `jaxcens` process, which takes over Ctrl-C before it imports anything slow."""

import codecs
import gc
import io
import os
import signal
import sys


def _stop(*_: object) -> None:
    """End the process here and now.

    A KeyboardInterrupt is swallowed in a callback of the garbage collector, crashes an extension
    that is being imported, and would wait for the compiler on its way out.
    """
    try:
        if "rich.progress" in sys.modules and os.isatty(2):
            os.write(2, b"\r\x1b[2K\x1b[?25h")  # erase the bar, and show the cursor that it hid
        os.write(2, b"Stopped.\n")
        sys.stdout.flush()
    finally:  # a stream may be closed, or in the middle of a write
        # Until that module is imported, nothing has been written.
        getattr(sys.modules.get("jaxcens.base.atomic"), "discard_unfinished", lambda: None)()
        os._exit(130)


def _spelled(error: UnicodeError) -> tuple[str | bytes, int]:
    """A legacy code page lacks Greek letters, but most have the micro sign."""
    if isinstance(error, UnicodeEncodeError) and error.object[error.start] == "μ":
        return "u" if error.encoding == "ascii" else "µ", error.start + 1
    return codecs.backslashreplace_errors(error)


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job ignores it
        signal.signal(signal.SIGINT, _stop)
    from jaxcens.cli.commands import app

    codecs.register_error("jaxcens", _spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="jaxcens")
    # Collecting garbage while JAX imports, and again at exit, takes a fifth of a short run.
    gc.set_threshold(200_000)
    try:
        app()
    finally:
        gc.freeze()
