"""Print a pin for the lowest version that pyproject.toml allows of each library that the tests install."""

import re
import tomllib
from pathlib import Path

LINTERS = {"mypy", "ruff"}  # they run only at their newest


def pins(project: dict) -> list[str]:
    extras = project["optional-dependencies"]
    floors: dict[str, str] = {}
    for requirement in project["dependencies"] + extras["dev"]:
        name, floor = name_and_floor(requirement)
        if floor:
            floors[name] = floor
        elif name not in LINTERS:
            raise SystemExit(f"pyproject.toml gives {name} no lowest version.")
    for extra, requirements in extras.items():
        for name, floor in map(name_and_floor, requirements):
            if floors.get(name, floor) != floor:
                raise SystemExit(f"The extra {extra} must ask for {name}>={floors[name]}, which is what is tested.")
    return [f"{name}=={floor}" for name, floor in floors.items()]


def name_and_floor(requirement: str) -> tuple[str, str | None]:
    floor = re.search(r">=\s*([\w.]+)", requirement.partition(";")[0])
    return re.split(r"[^\w.-]", requirement)[0], floor[1] if floor else None


if __name__ == "__main__":
    print(*pins(tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]))
