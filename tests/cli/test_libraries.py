"""No library speaks for us: not on standard output, and not with a traceback or a path."""

import json
import os
import subprocess
import sys

import numpy as np
import onnxruntime
import pytest

from aadstream.errors import InputError

NOISY = """
import atexit, ctypes, logging, os, subprocess, sys, threading, warnings
from aadstream.cli.main import main
from aadstream.recordings import sources

find_sources = sources.find_sources

def noisy(*arguments):
    print("from Python")
    print("past sys.stdout", file=sys.__stdout__)
    ctypes.CDLL(None).printf(b"from C\\n")
    subprocess.run(["echo", "from a child"])
    atexit.register(os.write, 1, b"at the exit")
    warnings.warn_explicit("odd data", UserWarning, os.__file__, 1)
    logging.getLogger("library").error("it broke", exc_info=(ValueError, ValueError("x"), None))
    thread = threading.Thread(target=os.fspath, args=(3,))
    thread.start()
    thread.join()
    if "--partial" in sys.argv:
        os.path.join(3)
    return find_sources(*arguments)

sources.find_sources = noisy
main()
"""


@pytest.mark.parametrize("fails", [False, True])
def test_whatever_a_library_does_standard_output_has_only_the_result(listener, fails):
    environment = {name: value for name, value in os.environ.items() if name != "AADSTREAM_TRACEBACKS"}
    environment.pop("PYTHONUNBUFFERED", None)
    command = [sys.executable, "-c", NOISY, "inspect", listener, "--json", *["--partial"] * fails]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    for words in (
        "from Python",
        "past sys",
        "from C",
        "from a child",
        "at the exit",
        "odd data",
        "it broke",
        "TypeError",
    ):
        assert words in done.stderr
    assert "Traceback" not in done.stderr and ".py" not in done.stderr
    if fails:
        assert (done.returncode, done.stdout, done.stderr.count("Error: Something failed")) == (1, "", 1)
    else:
        assert json.loads(done.stdout)["rate_hz"] == 256


def test_a_message_keeps_a_librarys_words_and_the_users_paths():
    frame = f'File "{np.__file__}", line 188, in sizes raise RuntimeError( RuntimeError: No width'
    assert str(InputError(f"Cannot read a.cnt ({frame}). Mend it.")) == "Cannot read a.cnt (No width). Mend it."
    assert str(InputError(f"See {np.__file__}:12.")) == "See __init__.py."
    own = "The decoder /lab/my.py failed on /lib/python3.11/site-packages/aadstream/data/demo.onnx and a.h5:2."
    assert str(InputError(own)) == own
    with pytest.raises(Exception, match=r"\.cc:") as caught:
        onnxruntime.InferenceSession(b"\x08\x63\x42\x02\x10\x01\x3a\x00")
    assert ".cc" not in str(InputError(str(caught.value))) and "IR version" in str(InputError(str(caught.value)))
