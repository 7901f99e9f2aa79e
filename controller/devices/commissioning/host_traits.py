"""What a host gives away about itself during a scan, and what the installer should do about it."""

from dataclasses import dataclass


@dataclass
class HostTraits:
    is_gateway: bool = False
    """It said that it cannot reach a unit."""
    says_absent: bool = False
    """It answers for units that are not there."""
    was_late: bool = False
    """A reply came after the scan had gone on."""
    slow: bool = False
    is_a_stick: bool = False

    def advice(self, kind: str, found: bool, all_tried: bool) -> list[str]:
        """How to find what the scan may have missed."""
        if found:
            slow = (
                "This is a slow gateway, so only the usual unit ids were tried. For all, use --units 1-247."
            )
            return [slow] if self.slow and not all_tried else []
        if kind == "solarman":
            return [
                "No inverter answered through the Solarman stick. Try again with --logger-serial and the "
                "number on the stick."
            ]
        if self.is_gateway:
            return [
                "A gateway answers, but nothing behind it does. On the gateway's own page, set the baud rate "
                "and parity of the devices. Check A and B, or try --units 1-247."
            ]
        return [
            "Nothing answered. Check that Modbus is turned on, or try --units 0-255. A gateway needs the "
            "baud rate and parity of its devices, and may need --timeout 2."
        ]
