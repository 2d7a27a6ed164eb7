"""One job's result for one subject: what all summaries are made from."""

from collections.abc import Sequence
from dataclasses import dataclass

from aadstream.evaluation.jobs import MAIN, Job, JobResult, SubjectResult
from aadstream.training.scoring import TrialResult


@dataclass(frozen=True)
class Tested:
    job: Job
    subject: str
    result: SubjectResult
    whole: JobResult
    """The job's result for all of its subjects."""

    def trials(self, window_s: float) -> tuple[TrialResult, ...]:
        return self.result.windows[str(window_s)]

    def errors(self) -> list[tuple[float, float]]:
        """For each trial: a score model's error, and that of guessing the training mean."""
        errors = []
        for trial in self.trials(self.job.windows_s[0]):
            model_error = abs(trial.mean_output - trial.target)
            guess_error = abs(self.whole.training_mean - trial.target)
            errors.append((model_error, guess_error))
        return errors


def main_tests(tests: Sequence[Tested], label: str, split: str) -> list[Tested]:
    """Those behind one decoder's result for one split, without the audit's."""
    return [
        test for test in tests if test.job.entry.label == label and test.job.split == split and test.job.purpose == MAIN
    ]
