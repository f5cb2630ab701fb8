"""The `hand` turntable back end: a person, who is prompted. It is here because it talks to the terminal."""

from dmactl.cli.common import console, discard_type_ahead, wait_for_enter
from dmactl.equipment import Description, Turntable
from dmactl.errors import EquipmentError
from dmactl.settings import Backend, TurntableSettings


class HandTurntable(Turntable):
    by_hand = True

    def describe(self) -> Description:
        return Description("a turntable that is turned by hand")

    def move(self, degrees: float) -> None:
        discard_type_ahead()
        console(stderr=True).print(f"Turn the turntable to {degrees:zg}°, step out of the beam, and press Enter.")
        if not wait_for_enter():
            raise EquipmentError(
                f"nobody confirmed that the turntable is at {degrees:zg}°: there is no input. Run the same command in "
                "a terminal to continue."
            )

    def close(self) -> None:
        """There is no connection to release."""


BACKEND = Backend(TurntableSettings, lambda bench: HandTurntable(bench.turntable))
