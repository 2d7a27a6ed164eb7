"""Print what `make test-oldest` installs: each library at its lower bound in pyproject.toml, and the test tools."""

import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"

# What the quick tests import besides the product's own libraries. Any version will do.
TEST_TOOLS = ["bids-validator-deno", "edfio", "eeglabio", "hypothesis", "pytest", "selenium"]


def users_requirements() -> list[str]:
    """The requirements of the package and of every extra but `dev`."""
    project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
    requirements = list(project["dependencies"])
    for extra, added in project["optional-dependencies"].items():
        if extra != "dev":
            requirements.extend(added)
    return requirements


def at_lower_bound(requirement: str) -> str:
    """Turn `numpy>=2.2` into `numpy==2.2`. A condition after a semicolon stays as it is."""
    versions, semicolon, condition = requirement.partition(";")
    return versions.replace(">=", "==") + semicolon + condition


def main() -> None:
    for requirement in users_requirements():
        if requirement.startswith("aadstream["):
            continue  # another extra, whose libraries are listed anyway
        if requirement.startswith("torch>="):
            continue  # constraints.txt names the release that has a small CPU build
        print(at_lower_bound(requirement))
    for tool in TEST_TOOLS:
        print(tool)


if __name__ == "__main__":
    main()
