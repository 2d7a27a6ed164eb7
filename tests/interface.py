"""What a program can rely on, as plain data. `python -m tests.interface FILE.json` writes it down for a release."""

import inspect
import io
import json
import re
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
import typer

import aadstream
import tests.conftest  # noqa: F401  (as a script too, LSL stays on loopback)
from aadstream.cli.main import build_app, main
from tests.support import AADSTREAM, DEMO_MODEL, planted, scored


def commands():
    """Each command's arguments and flags, and how many values each takes."""

    def shape(one):
        values = 0 if getattr(one, "is_flag", False) else one.nargs
        return {"values": values, "repeats": one.multiple, "required": one.required}

    found = {}
    for name, command in typer.main.get_command(build_app()).commands.items():
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        flags = [one for one in command.params if one not in arguments]
        found[name] = {f"argument {place}": shape(one) for place, one in enumerate(arguments, 1)}
        found[name] |= {flag: shape(one) for one in flags for flag in one.opts + one.secondary_opts}
    return found


def _arguments(function):
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
        if one.name != "self"
    ]


def python():
    """The public functions and methods with their arguments, and the attributes of what they return."""
    model = aadstream.load_model(DEMO_MODEL)
    made = {
        "Model": model,
        "Model.card": model.card,
        "DecodingLoop": aadstream.DecodingLoop(model, 256),
        "HearingAid": aadstream.hearing_aid(16_000),
        "Decision": aadstream.Decision(0, 0.5, 0.5, "ok"),
        "mesd": aadstream.mesd([1], [0.7]),
    }
    calls = {name: _arguments(getattr(aadstream, name)) for name in aadstream.__all__ if name != "InputError"}
    attributes = {}
    for name, thing in made.items():
        attributes[name] = [one for one in dir(thing) if not one.startswith("_")]
        methods = [one for one in attributes[name] if inspect.ismethod(getattr(thing, one))]
        calls |= {f"{name}.{one}": _arguments(getattr(thing, one)) for one in methods}
    return {"names": sorted(aadstream.__all__), "calls": calls, "attributes": attributes}


def fields(value, path=""):
    """The path of every field in a JSON value. All items of a list count as one."""
    if isinstance(value, dict):
        return sorted(
            {f"{path}{key}" for key in value} | {one for k, v in value.items() for one in fields(v, f"{path}{k}.")}
        )
    return sorted({one for item in value for one in fields(item, path)}) if isinstance(value, list) else []


def _run(folder, *words):
    with chdir(folder), redirect_stdout(io.StringIO()) as printed, pytest.raises(SystemExit) as stop:
        main([str(word) for word in words])
    assert not stop.value.code, words
    return printed.getvalue()


def stored(folder):
    found = {f"{folder.name}/*": sorted(path.name for path in folder.iterdir())}
    for path in folder.glob("*.json"):
        found[f"{folder.name}/{path.name}"] = fields(json.loads(path.read_text("utf-8")))
    for path in folder.glob("*.csv"):
        found[f"{folder.name}/{path.name}"] = path.read_text("utf-8").partition("\n")[0].split(",")
    return found


def offline_results(folder):
    """The fields, columns and files of the commands that need no clock, and the settings' defaults."""
    planted(folder / "a.xdf")
    scored(folder / "b.xdf", 12)
    (folder / "curve.csv").write_text("window_s,accuracy\n1,0.7\n")
    quick = "--windows", 1, "--folds", 2, "--jobs", 1
    printed = {
        "inspect": _run(folder, "inspect", "a.xdf", "--json"),
        "mesd": _run(folder, "mesd", "curve.csv", "--json"),
        "train": _run(folder, "train", "a.xdf", "--decoder", "csp", "--out", "m.onnx", "--json"),
    }
    _run(folder, "replay", "a.xdf", "--model", "m.onnx", "--out", "replay")
    _run(folder, "evaluate", "a.xdf", "--decoder", "csp", *quick, "--out", "sides")
    small = "--decoder", "gadf-2d", "--epochs", 1, "--window", 1, "--image-size", 16
    _run(folder, "evaluate", "b.xdf", *small, *quick, "--out", "scores")
    found = {f"{name} --json": fields(json.loads(text)) for name, text in printed.items()}
    found["model"] = fields(json.loads(aadstream.load_model(folder / "m.onnx").card.to_json()))
    defaults = json.loads((folder / "replay" / "summary.json").read_text("utf-8"))["settings"]
    return found | stored(folder / "replay") | stored(folder / "sides") | stored(folder / "scores"), defaults


async def _page(url):
    import aiohttp

    found = {}
    async with aiohttp.ClientSession() as client:
        routes = ["/", "/cue", "/style.css", "/link.js", "/index.js", "/cue.js"]
        found["routes"] = [route for route in routes if (await client.get(url + route)).status == 200]
        async with client.ws_connect(f"{url}/updates") as socket:
            for command in (["depth", 20], ["bypass", 1], ["mark", "left"]):
                await socket.send_json(command)
            seen = set()
            async for received in socket:
                message = received.json()
                seen |= set(fields(message))
                status = message.get("status", {})
                if [status.get(name) for name in ("depth_db", "bypass", "label")] == [20, True, "left"]:
                    break
    return found | {"/updates": sorted(one for one in seen if not one.startswith(("status.bad.", "history.")))}


def live_results(folder):
    """The same of the commands that run against the clock, and the page's routes and messages."""
    import asyncio

    from tests.rig import FakeAmplifier, Live, address

    with FakeAmplifier(), Live(folder / "live", "--dashboard", "--rt60", 0) as live:
        live.row(status="ok")
        found = asyncio.run(_page(address(live)[0].rstrip("/")))
        live.finish(interrupt=True)
    found["doctor --json"] = fields(json.loads(_run(folder, "doctor", "--json")))
    return found | stored(folder / "live")


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        results, defaults = offline_results(Path(name))
        bench = ["bench", "--seconds", "1", "--output-device", "none", "--out", "bench"]
        subprocess.run([*AADSTREAM, *bench], cwd=name, check=True)  # its processes must not import this script
        whole = {"commands": commands(), "python": python(), "defaults": defaults, "offline": results}
        whole |= {"live": live_results(Path(name)), "bench": stored(Path(name) / "bench")}
    text = json.dumps(whole, indent=1)
    Path(sys.argv[1]).write_text(re.sub(r"\n {4,}|\n {3}(?=[]}])", " ", text) + "\n", "utf-8")
