import csv
import json
import os
import re
import subprocess
import sys

import psutil
import pytest

from aadstream.evaluation.experiment import load_experiment
from aadstream.simulation.listener import Effects, Listener
from aadstream.simulation.simulated_files import plan_trials, write_xdf
from tests.conftest import ROOT
from tests.rig import gone, until
from tests.support import AADSTREAM, planted, scored, summary

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def results(folder):
    with (folder / "results.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("effects", "suspects"),
    [
        (Effects(attention=0, tracking=0, fingerprint=5), {"within_trial", "shuffled_within_trial"}),
        (Effects(attention=0, tracking=0, fingerprint=0, gaze=1), {"eyes"}),
        (Effects(attention=1, tracking=0, fingerprint=0), set()),
    ],
    ids=["fingerprint", "gaze", "attention"],
)
def test_the_audit_tells_fingerprints_and_gaze_from_attention(cli, tmp_path, effects, suspects):
    write_xdf(tmp_path / "a.xdf", Listener(1, 0, 128, effects), plan_trials(400, 1), "one")
    result = cli(
        "evaluate",
        tmp_path / "a.xdf",
        "--decoder",
        "csp",
        "--windows",
        1,
        "--folds",
        3,
        "--no-bands",
        "--jobs",
        1,
        "--out",
        tmp_path / "out",
    )
    found = summary(tmp_path / "out")
    audit = found["audit"]["csp"]
    assert {name for name, check in audit.items() if isinstance(check, dict) and check["suspect"]} == suspects, audit
    assert found["results"][0]["subjects"]["one"]["above_chance"] == (not effects.fingerprint)
    assert audit["reportable"] == (not suspects) and audit["verdict"] in result.out
    assert audit["verdict"] in (tmp_path / "out" / "report.html").read_text()
    assert found["results"][0]["controllers"]["hmm"]["attended_share"] is not None
    for name in suspects:
        assert audit[name]["verdict"] in result.out
        assert audit[name]["verdict"] in (tmp_path / "out" / "report.html").read_text()


def test_the_papers_protocol_scaled_down_on_a_simulated_set_in_its_layout(cli, tmp_path):
    assert cli("simulate", tmp_path / "set", "--subjects", 2, "--minutes", 2, "--attention", 4).code == 0
    channels = "Fp1,Fpz,Fp2,FC5,FC6,FCz,Cz,C3,C4,PO7,PO8,POz"
    result = cli(
        "evaluate",
        ROOT / "models" / "vandecappelle2021.toml",
        tmp_path / "set",
        "--seeds",
        2,
        "--epochs",
        8,
        "--channels",
        channels,
        "--jobs",
        1,
        "--out",
        tmp_path / "out",
    )
    assert result.code == 0, result.err
    rows, found = results(tmp_path / "out"), summary(tmp_path / "out")
    assert list(rows[0])[:8] == ["decoder", "subject", "split", "fold", "seed", "window_s", "accuracy", "windows"]
    main = [row for row in rows if (row["decoder"], row["split"]) == ("cnn", "story-speaker")]
    assert len(main) == 2 * 2 * 2 * 7
    assert {row["fold"] for row in main} == {"story1", "story2"}
    assert all((row["leaky"] == "true") == (row["split"] == "within-trial") for row in rows)
    assert {0.808, 0.851, 0.693, 0.819} <= {row["value"] for row in found["published"] if row["ours"] is not None}
    cnn = found["results"][0]
    assert cnn["curve"][3]["mean"] > 0.7
    assert cnn["bands"]["delta alone"] < cnn["bands"]["without delta"]
    assert set(cnn["subjects"]["S2"]["controllers"]) == {"markov", "hmm"}
    assert found["comparisons"][0]["decoders"] == ["cnn", "linear"]
    page = (tmp_path / "out" / "report.html").read_text()
    assert "simulated" in page and "80.8%" in page and "within-trial (LEAKY)" in page
    assert "within-trial (LEAKY)" in result.out
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"report.html", "results.csv", "summary.json"}


@pytest.mark.parametrize("path", sorted((ROOT / "models").glob("*.toml")), ids=lambda path: path.stem)
def test_every_experiment_file_loads_and_names_its_own_decoders(path):
    experiment = load_experiment([path, ROOT], [])
    assert {figure.decoder for figure in experiment.published} <= {entry.label for entry in experiment.decoders}
    assert "not been run on the original data" in experiment.note


def test_scores_by_twelve_folds_and_by_subject_beside_guessing_the_mean(cli, tmp_path):
    paths = [scored(tmp_path / f"sub-{seed}.xdf", 24, seed=seed) for seed in (1, 2)]
    options = ("--decoder", "gadf-2d", "--image-size", 16, "--epochs", 6, "--jobs", 1, "--out", tmp_path / "out")
    assert cli("evaluate", ROOT / "models" / "attention-score.toml", *paths, *options).code == 0
    assert len({row["fold"] for row in results(tmp_path / "out") if row["split"] == "trial"}) == 12
    for result in summary(tmp_path / "out")["results"]:
        assert result["mae"] < result["mean_guess_mae"]
        assert set(result["subjects"]) == {"sub-1", "sub-2"}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """An evaluation's arguments, and its results on one core."""
    folder = tmp_path_factory.mktemp("evaluate")
    paths = [planted(folder / f"sub-{seed}.xdf", alpha=0.4, seed=seed) for seed in (1, 2)]
    words = [
        *AADSTREAM,
        "evaluate",
        *map(str, paths),
        "--seeds",
        "3",
        "--folds",
        "4",
        "--windows",
        "1",
        "--no-audit",
        "--no-bands",
    ]
    subprocess.run([*words, "--jobs", "1", "--out", folder / "out"], check=True, **QUIET)
    return words, results(folder / "out"), summary(folder / "out")


def finished_jobs(folder):
    return list((folder / "unfinished").glob("job-*.json"))


def test_it_resumes_after_being_killed_with_the_same_results(reference, tmp_path):
    words = [*reference[0], "--out", tmp_path, "--jobs", "2"]
    process = psutil.Popen(words, **QUIET)
    until(lambda: finished_jobs(tmp_path))
    workers = process.children()
    process.kill()
    process.wait()
    gone(workers)
    other = subprocess.run([*words, "--seeds", "1"], capture_output=True, text=True)
    assert (other.returncode, "unfinished evaluation" in other.stderr) == (2, True)
    done = len(finished_jobs(tmp_path))
    assert f"Resuming: {done} of 24" in subprocess.run(words, capture_output=True, text=True, check=True).stderr
    assert (results(tmp_path), summary(tmp_path)) == reference[1:]


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(reference, tmp_path):
    # Dask's own `scheduler` command also serves HTTP; all of it is bound to loopback here.
    dask, contact = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard", "--scheduler-file", contact]
    env = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
    started = [subprocess.Popen([*dask, "scheduler", "--port", "0", *local], env=env, **QUIET)]
    try:
        until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        assert re.match(r"tcp://127\.0\.0\.1:", address)
        started += [
            subprocess.Popen([*dask, "worker", "--nthreads", "1", "--no-nanny", *local], env=env, **QUIET)
            for _ in range(2)
        ]
        from distributed import Client

        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        started.append(subprocess.Popen([*reference[0], "--out", tmp_path / "out", "--scheduler", address], **QUIET))
        until(lambda: finished_jobs(tmp_path / "out"))
        started[1].kill()
        assert len(finished_jobs(tmp_path / "out")) < 24
        assert started[-1].wait(200) == 0
    finally:
        for process in started:
            process.kill()
            process.wait()
    assert (results(tmp_path / "out"), summary(tmp_path / "out")) == reference[1:]
