"""Record the public interface of a release: python tests/releases/record.py COMMIT writes COMMIT.json beside this file.

A record maps each public name to its parameters, its fields or its value, or to null if it only has to exist.
"""

import contextlib
import dataclasses
import enum
import inspect
import io
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent


def parameters(function):
    """As in a signature, such as ["a", "b=1", "*", "c=None", "**options"]."""
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    first_keyword = next((each for each in bare if each.kind is each.KEYWORD_ONLY), None)
    return [text for each in bare for text in ["*"] * (each is first_keyword) + [str(each)]]


def public(names):
    return sorted(name for name in names if not name.startswith("_"))


def of_class(name, kind, is_exported):
    if issubclass(kind, enum.Enum):
        return {f"{name}.{member.name}": {"value": member.value} for member in kind}
    found = {name: None}
    if issubclass(kind, tuple):
        found[f"{name} fields"] = {"fields": list(kind._fields)}
    if is_exported and not issubclass(kind, Exception):
        found[name] = parameters(kind)
    own = {key for base in kind.__mro__ if base.__module__.startswith("lcsoc") for key in vars(base)}
    own |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for key in public(own):
        member = getattr(kind, key, None)
        found[f"{name}.{key}"] = parameters(member) if inspect.isfunction(member) else None
    return found


def samples(lcsoc):
    """Small objects, for the attributes that a constructor sets. A release has those of the classes that it exports."""
    blocks = [
        lcsoc.Friction("friction", "q", 0.1),
        lcsoc.SoftContact("soft", "q", 1.0),
        lcsoc.RigidContact("rigid", "q"),
        lcsoc.Backlash("backlash", "q", 0.1),
        lcsoc.IdealDiode("diode", voltage="q"),
        *(kind("band", "q") for kind in (lcsoc.Relay, lcsoc.Saturation, lcsoc.DeadZone)),
    ]
    system = lcsoc.mechanical(1, inputs=1).add(blocks[0])
    ocp = lcsoc.OCP(system, 2, 1.0, x0=[1, 0], Q=1, R=1)
    plan, mpc, transcription = lcsoc.solve_ocp(ocp), lcsoc.MPC(ocp), lcsoc.transcribe(ocp)
    yield from (*blocks, system, ocp, plan, plan.result, plan.result.stats, plan.result.residuals, mpc, transcription)
    yield from (mpc.step([1, 0]), lcsoc.closed_loop(mpc, [1, 0], 1), lcsoc.simulate(system, [1, 0], 1, 1.0))
    yield from (transcription.lcqp, lcsoc.Solver(transcription.lcqp), lcsoc.PathConstraint("q", upper=1))
    yield from (lcsoc.LCS(1), lcsoc.FilippovSystem(1, G=1, C=1))
    if hasattr(lcsoc, "Estimator"):
        estimator, mode = lcsoc.Estimator(system, ["q"], 0.1, N=2, T=1.0), lcsoc.Mode("on", 1)
        yield from (estimator, estimator.step(1.0), mode, lcsoc.SwitchedSystem([mode]), lcsoc.Output("y", "q"))
        yield lcsoc.NonlinearSystem(lambda x, u, lam: -x, states=1)


def flags(main, *command):
    """Of one command and those below it, as its help lists them."""
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    name = " ".join(("lcsoc", *command))
    found = {name: None} | {f"{name} {flag}": None for flag in re.findall(r"^  (--[\w-]+)", text.getvalue(), re.M)}
    for below in () if command else re.findall(r"^    (\w+)", text.getvalue(), re.M):
        found |= flags(main, below)
    return found


def interface():
    import lcsoc
    from lcsoc import cli

    found = flags(cli.main) | {f"lcsoc example {name}": None for name in cli.EXAMPLES}
    for name in lcsoc.__all__:
        value = getattr(lcsoc, name)
        if inspect.isclass(value):
            found |= of_class(name, value, is_exported=True)
        else:
            found[name] = parameters(value) if callable(value) else None
    for name in public(vars(lcsoc.examples)):
        value = getattr(lcsoc.examples, name)
        if inspect.isfunction(value) and value.__module__ == lcsoc.examples.__name__:
            found[f"examples.{name}"] = parameters(value)
    for sample in samples(lcsoc):
        name = type(sample).__name__
        attributes = {f"{name}.{key}": None for key in public(getattr(sample, "__dict__", ()))}
        found = attributes | of_class(name, type(sample), is_exported=False) | found
    return found


def record(commit):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", commit, "lcsoc"], cwd=HERE.parents[1], capture_output=True, check=True
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        code = "import json, record; print(json.dumps(record.interface()))"
        env = os.environ | {"PYTHONPATH": os.pathsep.join((folder, str(HERE)))}
        found = json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=env))
    lines = [f"{json.dumps(name)}: {json.dumps(found[name])}" for name in sorted(found)]
    (HERE / f"{commit}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(sys.argv[1])
