"""Programs that were written against a release keep working: all that it offered is still there."""

import json

import pytest

import aadstream
from tests import interface
from tests.conftest import ROOT

RELEASES = [json.loads(path.read_text("utf-8")) for path in sorted(ROOT.glob("tests/released/*/interface.json"))]
NEW_DEFAULTS = {"beamformer": "das-mask"}
"""The only defaults that differ from a release's. The upgrade steps in the docs name each."""


def assert_holds(now, part):
    for release in RELEASES:
        for name, promised in release[part].items():
            assert set(promised) <= set(now[name]), name
            assert not name.endswith(".csv") or now[name][: len(promised)] == promised, name


def test_commands_and_flags():
    now = interface.commands()
    assert RELEASES
    for release in RELEASES:
        for command, promised in release["commands"].items():
            assert {flag: now[command].get(flag) for flag in promised} == promised, command
            assert not [flag for flag, shape in now[command].items() if shape["required"] and flag not in promised]


def test_public_names_and_their_arguments():
    now = interface.python()
    assert issubclass(aadstream.InputError, ValueError)
    for promised in (release["python"] for release in RELEASES):
        assert set(promised["names"]) <= set(now["names"])
        for name, arguments in promised["calls"].items():
            kept = [one for one in now["calls"][name] if one in arguments]
            added = [one for one in now["calls"][name] if one not in arguments]
            by_place = [one for one in arguments if one[1] == "POSITIONAL_OR_KEYWORD"]
            assert kept == arguments and now["calls"][name][: len(by_place)] == by_place, name
            assert all(default is not None for _, _, default in added), name
        for name, attributes in promised["attributes"].items():
            assert set(attributes) <= set(now["attributes"][name]), name


def test_results_keywords_and_defaults(tmp_path):
    results, defaults = interface.offline_results(tmp_path)
    assert_holds(results, "offline")
    for release in RELEASES:
        assert {name: defaults[name] for name in release["defaults"]} == release["defaults"] | NEW_DEFAULTS
        assert aadstream.hearing_aid(16_000, **release["defaults"]).inputs == 6  # each is still a keyword


@pytest.mark.realtime
def test_live_results_and_the_pages_routes(tmp_path):
    assert_holds(interface.live_results(tmp_path), "live")
