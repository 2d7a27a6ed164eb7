"""Tunes the demo model's controllers on simulated listeners whom its network has not met.

`hmm` steers the demo, and is tuned on its kind of listener. `markov` steers a rehearsal, and is tuned on that kind.
"""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from aadstream.control.mesd import mesd
from aadstream.control.tuning import Aims
from aadstream.decoding.model import load_model
from aadstream.recordings.sources import open_recording
from aadstream.settings.groups import SourceSettings
from aadstream.settings.learning import Effects
from aadstream.shipped import DEMO_MODEL
from aadstream.simulation.listener import Listener
from aadstream.simulation.simulated_files import plan_trials, write_xdf
from aadstream.study import rehearsal
from aadstream.training import scoring
from aadstream.training.controllers import tune
from aadstream.training.data import Data
from aadstream.training.examples import View
from aadstream.training.export import with_card

model = load_model(DEMO_MODEL)
card, aims, controllers = model.card, Aims(), {}
point = mesd([one.window_s for one in card.curve], [one.accuracy for one in card.curve])
view = View(card.channels, card.positions, card.front_end)
for name, effects in (("markov", rehearsal.EFFECTS), ("hmm", Effects())):
    parts = []
    for person in range(1013, 1019):
        with TemporaryDirectory() as folder:
            path = Path(folder) / "a.xdf"
            write_xdf(path, Listener(person, person, effects=effects), plan_trials(300, person), "listener")
            examples = Data().examples(open_recording(path, SourceSettings()), view, "side")
        parts.append(scoring.switching_posteriors(model, examples, [0.5]))
    controllers[name] = tune(point, scoring.chain_posteriors(parts), aims)[name]
    print(name, controllers[name].settings, controllers[name].checked)
card = replace(card, controllers=controllers, false_switch_limit=aims.false_switches, caution=aims.caution)
DEMO_MODEL.write_bytes(with_card(model.content, card))
