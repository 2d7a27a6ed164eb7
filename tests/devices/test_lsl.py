import sys
import uuid

import numpy as np
import pytest

from aadstream.devices import lsl
from aadstream.errors import InputError
from aadstream.recordings.streaminfo import StreamHeader


def test_the_first_of_liblsls_files_gives_session_and_ports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / "lsl_api").mkdir()
    for index, name in enumerate(("lsl_api/lsl_api.cfg", "lsl_api.cfg", "named.cfg")):
        text = f"[ports]\nBasePort = 1800{index}\n[lab]\nKnownPeers = {{127.0.0.2}}\n  SessionID = lab{index}\n"
        (tmp_path / name).write_text(text)
        monkeypatch.setenv("LSLAPICFG", "named.cfg" if index else str(lsl.LOCAL_CONFIG))
        config = lsl._local_config()
        assert f"SessionID = lab{index}" in config and f"BasePort = 1800{index}" in config
        assert "127.0.0.2" not in config


def test_a_wheel_without_liblsl_gets_its_remedy(tmp_path, monkeypatch):
    (tmp_path / "pylsl.py").write_text("raise RuntimeError('LSL binary library file was not found.')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pylsl", raising=False)
    with pytest.raises(InputError, match=r"conda-forge liblsl.*PYLSL_LIB"):
        lsl.library()


def test_int64_is_pulled_where_pylsl_cannot(monkeypatch):
    def unsupported(*_):
        raise NotImplementedError

    pylsl, name = lsl.library(), uuid.uuid4().hex
    monkeypatch.setattr(pylsl.inlet, "fmt2pull_chunk", [*pylsl.inlet.fmt2pull_chunk[:-1], unsupported])
    outlet = lsl.open_outlet(StreamHeader(name, "Markers", 1, 0, "int64", source_id=name))
    inlet = lsl.Inlet(lsl.Visible(pylsl.resolve_byprop("name", name, timeout=20)[0]))
    inlet.open()
    outlet.push_chunk([[7], [-(2**40) - 1]])
    values, _ = inlet.pull(10, 2)
    inlet.close()
    assert values.dtype == np.int64 and values.tolist() == [[7], [-(2**40) - 1]]
