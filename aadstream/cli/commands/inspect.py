from collections import Counter
from typing import Any

from aadstream.cli.flags import Json, Recording, group_from, takes
from aadstream.cli.output import note, print_json, say
from aadstream.settings.groups import SourceSettings


@takes(SourceSettings)
def command(recording: Recording, json: Json = False, **flags: Any) -> None:
    """Show a recording's rate, length, channels and events."""
    from aadstream.recordings.sources import find_sources

    sources = find_sources([recording], group_from(SourceSettings, flags))
    found = sources[0].read()
    names = [source.subject or source.path.name for source in sources]
    warnings = list(found.warnings)
    if len(sources) > 1:
        warnings.append(f"This is {names[0]}, the first of {len(names)}: {', '.join(names)}. Choose with --subject.")
    events = dict(Counter(event.text for event in found.events))
    if json:
        facts = {
            name: getattr(found, name) for name in ("rate_hz", "seconds", "channels", "other_channels", "simulated")
        }
        facts |= {"events": events, "warnings": warnings, "segments": len(found.segments)}
        print_json(facts | {"subject": found.subject or None})
        return
    say(f"{found.name}: {found.seconds:.1f} s at {found.rate_hz:g} Hz{', simulated' if found.simulated else ''}")
    say(f"EEG channels ({len(found.channels)}): {' '.join(found.channels)}")
    say(f"Other channels: {' '.join(found.other_channels) or 'none'}")
    listing = [f"{text[:60]!r} ({count})" for text, count in events.items()]
    say(f"Events: {', '.join(listing[:30]) or 'none'}{' and more' if len(listing) > 30 else ''}")
    for warning in warnings:
        note(f"Warning: {warning}")
