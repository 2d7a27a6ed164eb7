from collections.abc import Iterator
from typing import Annotated, Any

from typer import Exit, Option

from aadstream.cli.flags import BEAMS, OUT, Json, new_folder, only, takes
from aadstream.cli.output import note, print_json, print_table, progress_bar, say
from aadstream.errors import check_range
from aadstream.formatting import figure
from aadstream.settings.groups import DecodingSettings, DeviceSettings, PageSettings
from aadstream.settings.session_file import session_settings
from aadstream.shipped import DEMO_AUDIOGRAM, DEMO_MODEL

_FILES = "bench.json", "bench.png"
_LOAD = {"model": DEMO_MODEL, "block": 128, "audiogram": DEMO_AUDIOGRAM, "gain": -20.0}


def _lines(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    delay = result["audio_delay"]
    switching = result["switching"]
    yield (
        "EEG filters' group delay",
        ", ".join(f"{ms:.0f} ms at {hz} Hz" for hz, ms in result["group_delay_ms"].items()),
    )
    if result["hop_ms"] and result["peer_hop_ms"] and result["pull_ms"]:
        peer_ms = result["peer_hop_ms"]["p50"]
        speedup = peer_ms / result["hop_ms"]["p50"]
        best_speedup = peer_ms / result["pull_ms"]["p50"]
        yield "hop against the peer", f"{speedup:.1f} times less; the bare pull would allow {best_speedup:.1f}"
    yield "audio deadline", f"{result['audio_deadline_ms']:.2f} ms; blocks past it: {result['audio_blocks_late']}"
    dropouts = figure(result["dropouts"], "{}")
    pass_through_dropouts = figure(result["pass_through_dropouts"], "{}")
    yield "dropouts", f"{dropouts} (a pass-through callback: {pass_through_dropouts})"
    total = f"{result['audio_delay_ms']:.1f} ms"
    if delay["is_estimate"]:
        total += " (estimate)"
    parts = f"chain {delay['chain_ms']:.1f} ms, buffers {delay['buffers_ms_estimate']:.1f} ms (estimate)"
    yield "microphone to ear", f"{total}: {parts}, device loop {figure(delay['device_loop_ms'], '{:.1f} ms')}"
    switch = figure(switching.get("switch_s"), "{:.1f} s")
    comfort = figure(switching.get("comfort"), "{:.0%}")
    trials = "simulated trials" if switching["simulated"] else "trials"
    yield "switch time, apart from these", f"{switch} at comfort {comfort}, on the model's held-out {trials}"
    yield "EEG samples", "{recorded} recorded of {sent} sent".format(**result["samples"])
    sizes = (f"{when.replace('_', ' ')} {mb:.0f} MB" for when, mb in result["live_memory_mb"].items() if mb)
    yield "live memory", ", ".join(sizes)
    sizes = ("{peak_memory_mb:.0f} MB for {seconds:g} s".format(**replay) for replay in result["replays"])
    yield "replay", f"{result['replay_x_realtime']:.0f} times real time; {', '.join(sizes)}"
    yield "start-up", f"{result['startup_s']:.2f} s"
    for name, points in result["scaling"].items():
        yield f"p50 ms by {name}", ", ".join(f"{size}: {point['p50']:.3f}" for size, point in points.items())


def _print(result: dict[str, Any]) -> None:
    from aadstream.report.bench_plot import timed_rows

    say(
        "Simulated EEG, {channels} channels at {rate_hz:g} Hz; {beamformer} beams on {microphones} microphones, "
        "{block} frames at {audio_rate_hz} Hz; device: {device}.".format(**result["load"])
    )
    parts = "p50", "p99", "max"
    rows = []
    for title, times_ms in timed_rows(result).items():
        rows.append([title, *(f"{times_ms[part]:.3f}" for part in parts)])
    print_table(["ms", *parts], rows)
    for title, text in _lines(result):
        say(f"{title:>30}  {text}")
    if not result["peer_hop_ms"]:
        say('The peer was skipped. It needs a cnn model and: pip install ".[peer]"')


@takes(OUT, only(DecodingSettings, "model", "controller"), BEAMS, DeviceSettings, PageSettings, **_LOAD)
def command(
    seconds: Annotated[float, Option(metavar="S", help="How long to measure the live loop.")] = 20.0,
    json: Json = False,
    eeg_rate: Annotated[float, Option(metavar="HZ", help="The rate of the EEG that loads the loop.")] = 2048.0,
    budget: Annotated[
        list[str] | None, Option(metavar="FIELD=LIMIT", help="Exit with 1 if missed. May be repeated.")
    ] = None,
    control: Annotated[bool, Option("--control", help="Give the device to the pass-through callback alone.")] = False,
    **flags: Any,
) -> None:
    """Measure how late the system is on this machine, and where the time goes."""
    from aadstream import limits
    from aadstream.bench.benchmark import bench, missed_budgets, parse_budgets
    from aadstream.cli.live_view import displays
    from aadstream.files.outputs import check_new_folder, write_json
    from aadstream.report.bench_plot import write_plot

    check_range("The benchmark's length", seconds, 1, 4 * 3600, " s")
    check_range("The EEG's rate", eeg_rate, 128, limits.MAX_EEG_RATE_HZ, " Hz")
    budgets = parse_budgets(budget or ())
    out = flags.pop("out", None) or new_folder("bench")
    check_new_folder(out, _FILES, flags.pop("force", False))
    if flags.get("beamformer") == "learned" and "input_device" in flags and "fit" not in flags:
        flags["beamformer"] = "mvdr"  # beams cannot be learned from a device, but these cost the same
    settings = session_settings(**flags)
    with displays(settings.page) as shown, progress_bar() as progress:
        result = bench(settings, rate_hz=eeg_rate, seconds=seconds, displays=shown, progress=progress, control=control)
    result["missed_budgets"] = missed_budgets(result, budgets)
    out.mkdir(parents=True, exist_ok=True)
    write_json(out / _FILES[0], result)
    write_plot(out / _FILES[1], result)
    if json:
        print_json(result)
    else:
        _print(result)
    note(f"Wrote {' and '.join(_FILES)} in {out}.")
    for text in result["missed_budgets"]:
        note(f"Missed: {text}.")
    if result["missed_budgets"]:
        raise Exit(1)
