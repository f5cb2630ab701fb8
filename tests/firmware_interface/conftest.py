import subprocess

import pytest
from firmware_mega import make_image


@pytest.fixture(scope="session")
def simulator(root, system_tool, tmp_path_factory):
    for needed in ("make", "avr-gcc", "/usr/include/simavr/sim_avr.h"):
        system_tool(needed)
    program = tmp_path_factory.mktemp("simavr") / "simulated_mega"
    source = root / "tests/firmware_interface/simulated_mega.c"
    subprocess.run([system_tool("gcc"), "-O2", "-Wall", source, "-lsimavr", "-o", program], check=True)
    return program


@pytest.fixture(scope="session")
def image(root, simulator, tmp_path_factory):
    built = {}

    def make(settings):
        key = repr(sorted(settings.items()))
        if key not in built:
            folder = tmp_path_factory.mktemp("image")
            done = make_image(root, folder, **settings)
            assert done.returncode == 0, done.stderr
            built[key] = folder / "dmactl-mega.elf"
        return built[key]

    return make
