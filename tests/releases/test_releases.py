"""What a release offered still works. `record.py` wrote each record from the release itself; never edit one."""

import json

import pytest

import lcsoc
from tests.releases.record import HERE, interface

# A parameter whose place another name has taken. It must still be a keyword.
ALIASES = {"BlockSystem": {"blocks=()": "added=()"}}
# Only closed_loop makes one: the constructor has always taken the loop's inner state, which no public name gives.
NEVER_CALLED = {"ClosedLoop"}


def holds(name, old, new):
    if name in ALIASES:
        return set(old) <= set(new) and is_compatible([ALIASES[name].get(each, each) for each in old], new)
    return name in NEVER_CALLED or is_compatible(old, new)


def is_compatible(old, new):
    """Whether every use of a name as it was recorded still means the same."""
    if old is None or isinstance(old, dict) or not isinstance(new, list):
        return old is None or old == new

    def positional(parameters):
        return parameters[: next((k for k, each in enumerate(parameters) if each.startswith("*")), len(parameters))]

    def keeps(before, now):
        return now == before or now.startswith(before + "=")

    before, now = positional(old), positional(new)
    return (
        len(before) <= len(now)
        and all(map(keeps, before, now))
        and all(each == "*" or any(keeps(each, other) for other in new) for each in old)
        and all("=" in each or each.startswith("*") or each in old for each in new)
    )


@pytest.mark.parametrize("path", sorted(HERE.glob("*.json")), ids=lambda path: path.stem)
def test_every_released_name_and_signature_holds(path):
    pytest.importorskip("casadi")
    now = interface()
    broken = {
        name: (old, now.get(name, "gone"))
        for name, old in json.loads(path.read_text()).items()
        if name not in now or not holds(name, old, now[name])
    }
    assert not broken


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (["a", "b=1", "*", "c=2"], True),
        (["a=0", "b=1", "c=2", "d=3"], True),
        (["z", "b=1", "*", "c=2"], False),
        (["a", "d=3", "b=1", "*", "c=2"], False),
        (["a", "b=2", "*", "c=2"], False),
        (["a", "*", "b=1", "c=2"], False),
        (["a", "b=1"], False),
        (["a", "b=1", "*", "c=2", "d"], False),
        (None, False),
    ],
)
def test_the_comparison_sees_a_break(new, expected):
    assert is_compatible(["a", "b=1", "*", "c=2"], new) == expected


def test_block_system_takes_its_blocks_by_either_keyword():
    plant, blocks = lcsoc.mechanical(1)._plant, (lcsoc.Friction("rub", "q", 0.1),)
    assert lcsoc.BlockSystem(plant, blocks=blocks).blocks == lcsoc.BlockSystem(plant, added=blocks).blocks == blocks
    with pytest.raises(lcsoc.InputError, match="not both"):
        lcsoc.BlockSystem(plant, blocks=blocks, added=blocks)


def test_a_transcription_still_takes_a_changed_ocp():
    ocp = lcsoc.OCP(lcsoc.LCS(-1, B=1), 3, 1.0, x0=1, Q=1, R=1)
    other = ocp.replace(R=5, x_ref=2)
    changed, fresh = lcsoc.transcribe(ocp).changed(other, {"R", "x_ref"}).lcqp, lcsoc.transcribe(other).lcqp
    assert (changed.Q != fresh.Q).nnz == 0 and changed.g.tolist() == fresh.g.tolist()
    assert lcsoc.transcribe(ocp).at(other).ocp is other
