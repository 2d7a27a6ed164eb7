from collections import Counter
from typing import Any

from aadstream.cli import options as o
from aadstream.cli.groups import FILE, takes
from aadstream.cli.output import note, print_json, say


@takes(FILE)
def command(recording: o.Recording, json: o.Json = False, **flags: Any) -> None:
    """Show a recording's rate, length, channels and events."""
    from aadstream.io.sources import find_sources
    from aadstream.session.settings import session_settings

    sources = find_sources([recording], session_settings(**flags).source_options())
    found = sources[0].read()
    names = [source.subject or source.path.name for source in sources]
    warnings = list(found.warnings)
    if len(sources) > 1:
        warnings.append(f"This is {names[0]}, the first of {len(names)}: {', '.join(names)}. Choose with --subject.")
    events = dict(Counter(event.text for event in found.events))
    if json:
        print_json(
            {
                "rate_hz": found.rate_hz,
                "seconds": found.seconds,
                "channels": found.channels,
                "other_channels": found.other_channels,
                "events": events,
                "warnings": warnings,
                "segments": len(found.segments),
                "subject": found.subject or None,
                "simulated": found.simulated,
            }
        )
        return
    say(f"{found.name}: {found.seconds:.1f} s at {found.rate_hz:g} Hz{', simulated' if found.simulated else ''}")
    say(f"EEG channels ({len(found.channels)}): {' '.join(found.channels)}")
    say(f"Other channels: {' '.join(found.other_channels) or 'none'}")
    listing = [f"{text[:60]!r} ({count})" for text, count in events.items()]
    say(f"Events: {', '.join(listing[:30]) or 'none'}{' and more' if len(listing) > 30 else ''}")
    for warning in warnings:
        note(f"Warning: {warning}")
