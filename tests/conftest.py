"""Fixtures for all tests. Nothing that a test starts may reach beyond loopback."""

import os
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["AADSTREAM_TRACEBACKS"] = "1"  # so that a test sees every fault that was not expected
# Ports and a session of its own, so that tests which run side by side never see each other's streams.
_scratch = tempfile.TemporaryDirectory(prefix="aadstream-test-")
_port = 17000 + 70 * (os.getpid() % 200)
_config = (ROOT / "aadstream" / "devices" / "lsl_local.cfg").read_text()
_config = _config.replace("[ports]\n", f"[ports]\nMulticastPort = {_port}\nBasePort = {_port + 1}\nPortRange = 64\n")
Path(_scratch.name, "lsl_api.cfg").write_text(_config.replace("[lab]\n", f"[lab]\nSessionID = test{os.getpid()}\n"))
os.environ["LSLAPICFG"] = str(Path(_scratch.name, "lsl_api.cfg"))
os.environ["AADSTREAM_LEVELS"] = str(Path(_scratch.name, "levels.json"))
os.environ["JACK_DEFAULT_SERVER"] = "aadstream-test-none"
os.environ["JACK_NO_START_SERVER"] = "1"
os.environ["JACK_NO_AUDIO_RESERVATION"] = "1"
for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ[variable] = "1"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Where everything is provided, as in CI, a skipped test is a failure."""
    report = yield
    if report.skipped and os.environ.get("AADSTREAM_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, but AADSTREAM_NO_SKIPS is set: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    if not os.environ.get("AADSTREAM_TEST_DATA"):
        pytest.skip("AADSTREAM_TEST_DATA does not name the folder of public recordings")
    return Path(os.environ["AADSTREAM_TEST_DATA"]).resolve()


@dataclass
class Result:
    code: int
    out: str
    err: str

    def refused(self, *words):
        """Assert exit status 2 and one error message that holds these words."""
        assert self.code == 2, self.err
        assert self.err.count("Error: ") == 1, self.err
        assert "Traceback" not in self.err
        for word in words:
            assert word in self.err


@pytest.fixture
def cli(capfd):
    """Run `aadstream ...` in this process."""
    from aadstream.cli.main import main

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Result(stop.value.code or 0, *capfd.readouterr())

    return run


class Jack:
    """A JACK server of our own on the dummy driver. Processes started with `env` play into it."""

    def __init__(self, name):
        self.name = name
        self.env = {**os.environ, "JACK_DEFAULT_SERVER": name}
        self.process = None

    def start(self, rate_hz=48000, frames=1024):
        if not shutil.which("jackd"):
            pytest.skip("jackd is not installed")
        command = ["jackd", "-n", self.name, "-d", "dummy", "-r", rate_hz, "-p", frames, "-C", 6]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "env": self.env}
        self.process = subprocess.Popen([str(word) for word in command], **quiet)
        deadline = time.monotonic() + 20
        while subprocess.run(["jack_lsp"], **quiet).returncode:
            assert self.process.poll() is None and time.monotonic() < deadline, "jackd did not start"
            time.sleep(0.1)
        return self

    def stop(self):
        if self.process and self.process.poll() is None:
            self.process.terminate()
            self.process.wait(20)


@pytest.fixture
def jack():
    server = Jack(f"aadstream-test-{os.getpid()}").start()
    yield server
    server.stop()


@pytest.fixture(scope="session")
def listener(tmp_path_factory):
    """Forty seconds of a simulated listener, as XDF."""
    from aadstream.simulation.listener import Listener
    from aadstream.simulation.simulated_files import plan_trials, write_xdf

    path = tmp_path_factory.mktemp("listener") / "listener.xdf"
    write_xdf(path, Listener(7, 0), plan_trials(40, None, 10), "simulated7")
    return path


@pytest.fixture(scope="session")
def model():
    """The demo's model, for the 64 channels of a BioSemi cap."""
    from aadstream.decoding.model import load_model
    from aadstream.shipped import DEMO_MODEL

    return load_model(DEMO_MODEL)


def open_browser():
    from selenium import webdriver

    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not chromium or not driver:
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    for flag in flags + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


@pytest.fixture(scope="module")
def browser():
    with open_browser() as page:
        page.set_window_size(1300, 900)
        yield page


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "my tablé.csv"

    def save(content, encoding="utf-8"):
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return save
