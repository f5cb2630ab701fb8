"""Opening the bench's network analyser, whichever driver it needs."""

from dmactl.drivers.analysers.scpi_vna import ScpiAnalyser, VnaProfile
from dmactl.drivers.analysers.switch import check_destinations, open_switch
from dmactl.drivers.analysers.vna_plan import SweepPlan
from dmactl.equipment import NetworkAnalyser
from dmactl.errors import InputError, warn
from dmactl.settings import Bench, VnaSettings

_NANOVNA, _NANOVNA_V2 = "nanovna", ("nanovna-v2", "litevna")


def open_vna(bench: Bench) -> NetworkAnalyser:
    """The VNA, set to sweep about `array.frequency`, with its source switched to the probe antenna.

    Call this before opening the microstrip switch: if one box holds both trees, it may take one client at a time.
    """
    vna = bench.vna
    if vna.microstrip_switch:
        check_destinations(vna.microstrip_switch, "vna.microstrip_switch", bench.array.outputs, "microstrip")
    analyser = open_analyser(vna, SweepPlan.for_calibration(bench))
    try:
        if vna.antenna_switch and "probe" in vna.antenna_switch.destinations():
            with open_switch(vna.antenna_switch) as antennas:
                antennas.select("probe")
        elif vna.antenna_switch:
            warn("vna.antenna_switch has no `probe` port. To calibrate, cable the VNA's port 1 to the probe antenna.")
    except BaseException:
        analyser.close()
        raise
    return analyser


def open_analyser(settings: VnaSettings, plan: SweepPlan) -> NetworkAnalyser:
    """The VNA alone, set to sweep `plan`."""
    if settings.address is None or settings.profile is None:
        raise InputError(
            "the bench does not name its VNA. Set vna.address, and vna.profile to keysight-pna, keysight-ena, "
            "copper-mountain, rohde-schwarz, librevna, nanovna, nanovna-v2, litevna or your own file. "
            "`dmactl emulate --vna` serves a virtual one."
        )
    if settings.profile.lower() == _NANOVNA:
        from dmactl.drivers.analysers.nanovna import NanoVna

        return NanoVna(settings.address, settings, plan)
    if settings.profile.lower() in _NANOVNA_V2:
        from dmactl.drivers.analysers.nanovna_v2 import NanoVnaV2

        return NanoVnaV2(settings.address, settings, plan)
    profile = VnaProfile.load(settings.profile, also=(_NANOVNA, *_NANOVNA_V2))
    return ScpiAnalyser(settings.address, profile, settings, plan)
