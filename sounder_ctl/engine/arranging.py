"""A plan's set-up, completed with both mounts and put into words for the operator."""

from dataclasses import replace

from sounder_ctl.schema.angles import End, Mount
from sounder_ctl.schema.plan import FACING, Context, Setup


def with_mounts(setup: Setup, context: Context) -> Setup:
    site, rig = context.site, context.rig

    def mount(end: End, heading_deg: float | None) -> Mount:
        if setup.place != "site":
            return Mount(FACING.of(end).az_deg)
        table = rig.cart(end).gimbal
        usual = table.mount if table else Mount()
        return usual if heading_deg is None else replace(usual, heading_deg=heading_deg)

    return replace(
        setup,
        tx_mount=setup.tx_mount or mount(End.TX, site.tx_heading_deg),
        rx_mount=setup.rx_mount or mount(End.RX, site.rx_heading_deg),
    )


def instructions(setup: Setup, before: Setup | None) -> str:
    """Everything that the operator must see to; after a like set-up, only the mounts that move."""
    moved = [end for end in End if before and setup.mount(end) != before.mount(end)]
    if (
        before
        and moved
        and replace(before, tx_mount=setup.tx_mount, rx_mount=setup.rx_mount) == setup
    ):
        lines = ["The next pointings are out of reach. Keeping the horn where it is:"]
        return "\n".join(lines + [_stance(end, setup.mount(end)) for end in moved])
    lines = _placing(setup)
    twisted = [
        end.upper() for end, sense in zip(End, setup.polarization[::2], strict=True) if sense == "H"
    ]
    if setup.place != "cable":
        twists = f"a twist at the {' and at the '.join(twisted)}" if twisted else "no twist"
        lines.append(f"Polarization {setup.polarization}: {twists}.")
    if setup.pad_db:
        lines.append(f"Fit a {setup.pad_db:g} dB pad ahead of the RX front end.")
    elif before and before.pad_db:
        lines.append("Take the pad out.")
    if before and before.sample and not setup.sample:
        lines.append("Take the sample away.")
    if setup.shift_mm:
        lines.append(f"Slide the RX {setup.shift_mm:.2g} mm sideways from its mark.")
    return "\n".join(filter(None, [*lines, setup.advice]))


def _placing(setup: Setup) -> list[str]:
    apart = f" {setup.distance_m:.4g} m apart" if setup.distance_m else ""
    high = f", {setup.height_m:g} m high" if setup.height_m else ""
    match setup.place:
        case "site":
            where = f"site {setup.site}" if setup.site else "the site"
            carts = f"Stand the carts at {where}{',' if apart else ''}{apart}{high}."
            return [carts, *(_stance(end, setup.mount(end)) for end in End)]
        case "bench":
            through = f"Put the {setup.sample} midway between them." if setup.sample else ""
            return [f"Face the horns at each other{apart}{high}, both gimbals at zero.", through]
        case "arc":
            return [
                f"Aim both horns at one spot on the {setup.sample or 'sample'}, each "
                f"{(setup.distance_m or 0) / 2:g} m from it{high}, both gimbals at zero.",
                f"The TX stands {setup.incidence_deg or 0:g}° from the normal, and the RX "
                f"{setup.observation_deg or 0:g}° from the surface on the far side.",
            ]
        case "cable":
            return ["Take both horns off, and join the TX to the RX."]


def _stance(end: End, mount: Mount) -> str:
    way = "up" if mount.pitch_deg > 0 else "down"
    lean = f"tilted {abs(mount.pitch_deg):g}° {way}" if mount.pitch_deg else "level"
    return f"Stand the {end.upper()} mount {lean}, its zero towards {mount.heading_deg:g}° true."
