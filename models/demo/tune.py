"""Tunes the demo model's controllers on simulated listeners whom its network has not met."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from aadstream.control.mesd import mesd
from aadstream.control.tuning import Aims
from aadstream.decoding.model import load_model
from aadstream.recordings.sources import open_recording
from aadstream.settings.groups import SourceSettings
from aadstream.shipped import DEMO_MODEL
from aadstream.simulation.listener import Listener
from aadstream.simulation.simulated_files import plan_trials, write_xdf
from aadstream.training import scoring
from aadstream.training.controllers import tune
from aadstream.training.data import Data
from aadstream.training.examples import View
from aadstream.training.export import with_card

model = load_model(DEMO_MODEL)
card, parts = model.card, []
point = mesd([one.window_s for one in card.curve], [one.accuracy for one in card.curve])
for person in range(1013, 1019):
    with TemporaryDirectory() as folder:
        write_xdf(path := Path(folder) / "a.xdf", Listener(person, person), plan_trials(300, person), "listener")
        view = View(card.channels, card.positions, card.front_end)
        examples = Data().examples(open_recording(path, SourceSettings()), view, "side")
    parts.append(scoring.switching_posteriors(model, examples, [0.5, 1.0, 2.0]))
aims = Aims()
controllers = tune(point, scoring.chain_posteriors(parts), aims)
card = replace(card, controllers=controllers, false_switch_limit=aims.false_switches, caution=aims.caution)
DEMO_MODEL.write_bytes(with_card(model.content, card))
for name, tuning in card.controllers.items():
    print(name, tuning.settings, tuning.checked, tuning.outlook)
