"""Run the examples, and write docs/gallery.md, its pictures and the README's. `make gallery` calls this."""

import contextlib
import runpy
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from kinds import draw_kinds
from PIL import Image

from lcsoc.cli import EXAMPLES as COMMANDS

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parents[1] / "examples"
SECTIONS = {
    "Friction": ["moving_masses", "moving_masses_walls", "motor", "minimum_time", "crawler"],
    "Contact": ["bouncing_ball", "finger_gaiting"],
    "Switches": ["heat_pump", "thermostat", "boost_converter", "diode_bridge", "initial_value"],
    "Exact time": ["exact_plan"],
    "Nonlinear": ["swing_up"],
    "MPC": ["cart_pole_mpc", "tracking_mpc"],
    "The solver alone": ["toy"],
}
INTRODUCTION = """\
<!-- `make gallery` writes this page from the scripts in examples/. Edit those, or gallery/make.py. -->
# Gallery

Each script runs by itself, as in `python examples/motor.py`, and saves its plots in the current folder.
[Plots](plots.md#marks) explains the marks; grey is sticking or contact. A command beside a script solves the
[ready-made problem](control.md#ready-made-problems) of that name once, and needs no checkout.
"""


def main() -> None:
    plt.switch_backend("Agg")
    page, variables = [INTRODUCTION], {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for section, names in SECTIONS.items():
            page.append(f"## {section}\n")
            for name in names:
                variables[name], pictures = run(name)
                page.append(entry(name, variables[name]["__doc__"], pictures))
        draw_kinds(variables).savefig("kinds.png", dpi=150)
        publish(Path.cwd())
    HERE.with_suffix(".md").write_text("\n".join(page), encoding="utf-8")


def run(name: str) -> tuple[dict[str, Any], list[Path]]:
    """The script's variables, and the plots that it has saved."""
    print(f"{name}.py")
    before = set(Path().glob("*.png"))
    variables = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    plt.close("all")
    return variables, sorted(set(Path().glob("*.png")) - before)


def entry(name: str, docstring: str, pictures: list[Path]) -> str:
    command = name.removesuffix("_mpc").replace("_", "-")
    lines = [f"### [{name}.py](../examples/{name}.py)\n", docstring.strip().replace("\n\n", "\n")]
    lines += [f"Command: `lcsoc example {command}`."] * (command in COMMANDS)
    images = [f'<img src="gallery/{path}" width="600" alt="{path.stem.replace("_", " ")}">' for path in pictures]
    return "\n".join([*lines, "", *images, ""])


def publish(folder: Path) -> None:
    """Replace the old pictures only now that every script has run."""
    for old in HERE.glob("*.png"):
        old.unlink()
    for path in folder.glob("*.png"):
        with Image.open(path) as picture:
            small = picture.convert("RGB").quantize()  # a palette makes it less than half the size
        small.save(HERE / path.name, optimize=True)


if __name__ == "__main__":
    main()
