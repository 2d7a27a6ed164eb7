"""The settings of the scene that vary within a condition, where a mean by condition would hide them."""

import math
from collections import defaultdict
from collections.abc import Sequence

from aadstream.study.analysis.participant import Participant, Row

SETTINGS = ("snr", "balance", "angles", "depth")
NO_NOISE = "none"
"""The value of `snr` in a trial that had no noise."""


def scene_of(row: Row, participant: Participant) -> dict[str, str]:
    """Without the setting that a staircase moved. It is empty in a folder from before the scene was stored."""
    if not row.get("angles"):
        return {}
    scene = {setting: row.get(setting, "") for setting in SETTINGS}
    scene["snr"] = scene["snr"] or NO_NOISE
    if row.get("staircase_db"):
        del scene[participant.plan["adaptive"]["variable"]]
    return scene


def in_rising_order(value: str) -> list[float]:
    """The key by which a setting's values are sorted."""
    if value == NO_NOISE:
        return [math.inf]
    return [float(number) for number in value.split(",") if number]


def rows_by_scene(participants: Sequence[Participant]) -> dict[str, dict[str, list[Row]]]:
    """For each setting that varies within some condition, the trials that count at each of its values."""
    found = {}
    for setting in SETTINGS:
        rows_at = defaultdict(list)
        values_in_condition = defaultdict(set)
        for participant in participants:
            for row in participant.counted:
                value = scene_of(row, participant).get(setting)
                if value:
                    rows_at[value].append(row)
                    values_in_condition[row["condition"]].add(value)
        if any(len(values) > 1 for values in values_in_condition.values()):
            found[setting] = {value: rows_at[value] for value in sorted(rows_at, key=in_rising_order)}
    return found
