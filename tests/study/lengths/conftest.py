import shutil

import pytest

import qkdrate
from tests.study.lengths import systems


@pytest.fixture(scope="session")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    evidence = systems.LINK + "statistics: bases\n"
    protocol = qkdrate.load(systems.write(folder / "link.yaml", evidence, "rounds: 1e10"))
    with open(folder / "plan.npz", "wb") as stream:
        qkdrate.write_plan(qkdrate.plan(protocol), stream)
    return folder


@pytest.fixture
def plan(made, scratch):
    """For summaries by basis. The current folder has it as plan.npz, beside link.yaml."""
    shutil.copytree(made, scratch, dirs_exist_ok=True)
    return qkdrate.read_plan("plan.npz")
