"""A long live session under faults, and a whole day's replay. It exits with 1 if any check fails."""

import argparse
import sys
import time
from pathlib import Path

import tests.conftest  # noqa: F401 (it keeps LSL on this machine, and must come first)
from tests.soak.day import replay_a_day
from tests.soak.session import soak_a_session


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.soak", description=__doc__)
    parser.add_argument("--minutes", type=float, default=60, help="of the live session, or 0 for none")
    parser.add_argument("--hours", type=float, default=8, help="of the replay, or 0 for none")
    parser.add_argument("--replay-beamformer", default="adaptive")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path(time.strftime("runs/soak-%Y%m%d-%H%M%S")))
    options = parser.parse_args()
    if 0 < options.minutes < 5 or max(options.minutes, options.hours) <= 0:
        parser.error("Give at least 5 minutes, or some hours.")
    options.out.mkdir(parents=True)

    checks = []
    if options.minutes:
        checks += soak_a_session(options.out, 60 * options.minutes, options.seed)
    if options.hours:
        checks += replay_a_day(options.out, options.hours, options.replay_beamformer, options.seed)
    for passed, words in checks:
        print("ok    " if passed else "FAILED", words)
    print(f"The EEG was simulated. The files are in {options.out}.")
    sys.exit(0 if all(passed for passed, _ in checks) else 1)


if __name__ == "__main__":
    main()
