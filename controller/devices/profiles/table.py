"""The table of bundled profiles in docs/devices.md: `python -m controller.devices.profiles.table`."""

from controller.devices.profiles.loading import Profile, bundled_profiles, load_profile
from controller.devices.profiles.schema import role_of

_CHECKED = {
    "recording": "a recording",
    "documents": "documents only",
    "own": "Mebrat's own map",
    "no": "nothing",
}


def profile_table() -> str:
    rows = [
        ("Profile", "Devices", "Checked against", "Usual link", "Roles", "Controls", "Notes"),
        ("---",) * 7,
        *(_row(load_profile(name)) for name in bundled_profiles()),
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _row(profile: Profile) -> tuple[str, ...]:
    controls = dict.fromkeys(
        f"{key.rpartition('_')[0]}_N" if role_of(key) == "relay" else key
        for part in profile.parts
        for key in part.controls
    )
    roles = dict.fromkeys(role_of(key) for part in profile.parts for key in (*part.signals, *part.controls))
    ordered = [*(f"**{role}**" for role in profile.roles), *(r for r in roles if r not in profile.roles)]
    return (
        f"`{profile.name}`",
        profile.title,
        _CHECKED[profile.checked],
        _link(profile),
        ", ".join(ordered),
        ", ".join(f"`{control}`" for control in controls) or "none",
        profile.note,
    )


def _link(profile: Profile) -> str:
    link = profile.link
    line = f"TCP {link.tcp_port}" if link.kinds[0] == "tcp" else f"{link.baud} 8{link.parity}{link.stop_bits}"
    return line if profile.serial else f"{line}, unit {link.unit}"


if __name__ == "__main__":
    print(profile_table(), end="")
