from collections import Counter
from typing import Any

from aadstream.cli.flags import Json, Recording, group_from, takes
from aadstream.cli.output import note, print_json, say
from aadstream.errors import noted
from aadstream.settings.groups import SourceSettings


@takes(SourceSettings)
def command(recording: Recording, json: Json = False, **flags: Any) -> None:
    """Show a recording's rate, length, channels and events."""
    from aadstream.recordings.eeg_delay import refuse_unused_delay
    from aadstream.recordings.labels import load_labels
    from aadstream.recordings.sources import find_sources

    sources = find_sources([recording], group_from(SourceSettings, flags))
    found = sources[0].look()
    names = [source.subject or source.path.name for source in sources]
    warnings = [*found.problems, *found.warnings]
    if len(sources) > 1:
        warnings.append(f"This is {names[0]}, the first of {len(names)}: {', '.join(names)}. Choose with --subject.")
    events = dict(Counter(event.text for event in found.events))
    origins: dict[str, Counter[str]] = {}
    for event in found.events:
        origins.setdefault(event.origin or "the data set", Counter())[event.text] += 1
    with noted(warnings):
        refuse_unused_delay(found)
    with noted(warnings):
        load_labels().of(found, warn=warnings.append)
    if found.events and not any(-1 <= event.onset_s <= found.seconds for event in found.events):
        warnings += [f"Every event lies outside the EEG, the first at {found.events[0].onset_s:.6g} s."]
    if json:
        facts = {
            name: getattr(found, name) for name in ("rate_hz", "seconds", "channels", "other_channels", "simulated")
        }
        facts |= {"events": events, "warnings": warnings, "segments": len(found.segments)}
        facts |= {"origins": origins, "bad_channels": found.bad_channels, "bad_spans": found.bad_spans}
        print_json(facts | {"subject": found.subject or None, "eeg_delay_ms": found.eeg_delay_ms})
        return
    say(f"{found.name}: {found.seconds:.1f} s at {found.rate_hz:g} Hz{', simulated' if found.simulated else ''}")
    say(f"EEG channels ({len(found.channels)}): {' '.join(found.channels)}")
    say(f"Other channels: {' '.join(found.other_channels) or 'none'}")
    if found.eeg_delay_ms is not None:
        say(f"The amplifier's delay, which is corrected: {found.eeg_delay_ms:g} ms")
    if len(found.segments) > 1:
        starts = ", ".join(f"{one.start_s:g}" for one in found.segments[:20])
        say(f"Segments ({len(found.segments)}) start at: {starts} s")
    if found.bad_channels or found.bad_spans:
        say(f"Marked as bad: {' '.join(found.bad_channels) or 'no channel'}, and {len(found.bad_spans)} stretches")
    for origin, counts in origins.items():
        listing = [f"{text[:200]!r} ({count})" for text, count in counts.most_common(30)]
        more = " and more, which --json lists" if len(counts) > 30 else ""
        say(f"Events from {origin!r}: {', '.join(listing)}{more}")
    if not origins:
        say("Events: none")
    for warning in warnings:
        note(f"Warning: {warning}")
