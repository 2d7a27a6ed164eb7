"""The benefit to expect of a controller, with the interval that the held-out EEG leaves open."""

import math
from dataclasses import dataclass, replace

from aadstream.control.base import ControllerSettings
from aadstream.control.evidence import Evidence, imagined_posteriors
from aadstream.control.tuning import IMAGINED_MINUTES, Aims, ranked

Z_95 = 1.96
USEFUL_BENEFIT = 0.1
"""About 0.01 of MBSTOI. A model that cannot reach this is not worth the cap."""
_LONGER = (1.5, 2.0, 3.0, 5.0, 8.0)


@dataclass(frozen=True)
class Outlook:
    """For a listener who changes sides about twice a minute."""

    benefit: float
    low: float
    """What these settings give if the evidence is at the low end of its 95 % interval."""
    high: float
    """What the best settings would give at the high end."""
    more_minutes: int | None = None
    """If it neither helps nor is useless: how much more EEG would tell, if that is like the EEG so far."""

    @property
    def helps(self) -> bool:
        return self.low > 0

    @property
    def certain(self) -> bool:
        """The evidence is so strong that only the controller's speed still counts, and the interval has no width."""
        return self.helps and self.high - self.low < 0.01

    @property
    def useless(self) -> bool:
        return not self.helps and self.high < USEFUL_BENEFIT


def _benefit(settings: ControllerSettings, evidence: Evidence) -> float:
    imagined = imagined_posteriors(evidence, 3 * IMAGINED_MINUTES)
    return imagined.measure(imagined.steer(settings)).benefit or 0.0


def _interval(name: str, settings: ControllerSettings, evidence: Evidence, aims: Aims) -> Outlook:
    weakest = evidence.surely(evidence.separation - Z_95 * evidence.error)
    strongest = evidence.surely(evidence.separation + Z_95 * evidence.error)
    expected = _benefit(settings, evidence.surely(evidence.separation))
    best_settings = next(ranked(name, [strongest], aims))
    high = _benefit(best_settings, strongest)
    low = _benefit(settings, weakest)
    return Outlook(benefit=expected, low=min(expected, low), high=max(expected, high))


def outlook(name: str, settings: ControllerSettings, evidence: Evidence, aims: Aims, minutes: float) -> Outlook:
    """`evidence` is that of the settings' window, and was measured on so many `minutes`."""
    found = _interval(name, settings, evidence, aims)
    if found.helps or found.useless:
        return found
    for factor in _LONGER:
        surer = replace(evidence, error=evidence.error / math.sqrt(factor))
        later = _interval(name, next(ranked(name, [surer], aims)), surer, aims)
        if later.helps or later.useless:
            break
    return replace(found, more_minutes=math.ceil(minutes * (factor - 1)))
