"""Who gets what, as figures for a record and as sentences."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dmactl.model.link import Link
from dmactl.model.objective import reach

_NOTHING = 0.01  # of the users' mean rate
_PROCESSING = {
    "sic": "with ideal successive cancellation",
    "lmmse": "behind a linear (LMMSE) receiver",
    "rzf": "on the downlink, with regularised zero-forcing",
}


def rate_figures(link: Link, rates: Sequence[float], covariances: np.ndarray) -> dict[str, Any]:
    """Plain JSON, for each user's rate in Mbit/s under covariances [...,U,N,N]. Users count from 0."""
    watts = np.einsum("...unn->...u", covariances).real.reshape(-1, link.users).mean(0)
    figures: dict[str, Any] = {"user_rates": list(rates), "processing": link.processing}
    figures["unserved_users"] = [user for user, rate in enumerate(rates) if rate <= _NOTHING * np.mean(rates)]
    if link.processing == "sic":
        figures["decoding_order"] = list(range(link.users))[::-1]
    if link.snr_gap != 1:
        figures["snr_gap_db"] = round(10 * np.log10(link.snr_gap).item(), 6)
    if link.min_rate:
        figures["min_rate_share"] = reach(link, rates)
    return figures | ({"station_power_w": float(watts.sum())} if link.downlink else {"user_powers_w": watts.tolist()})


def describe_rates(figures: Mapping[str, Any], basis: str) -> list[str]:
    """Sentences for `rate_figures`, with any `user_rate_errors`. basis: how they are known, such as "measured"."""
    rates, errors = figures.get("user_rates"), figures.get("user_rate_errors")
    if not rates:
        return []
    each = [f"{rate:.3g}" + (f" ± {errors[user]:.2g}" if errors else "") for user, rate in enumerate(rates)]
    whose = "Rate of the user" if len(rates) == 1 else f"Rates of users 0 to {len(rates) - 1}"
    method = _PROCESSING[figures["processing"]]
    if len(order := figures.get("decoding_order", ())) > 1:
        method += f" in the order {', '.join(map(str, order))}"
    gap = figures.get("snr_gap_db")
    caveat = f"less a gap of {gap:g} dB" if gap else "which a modem falls short of (link.snr_gap)"
    lines = [f"{whose}: {', '.join(each)} Mbit/s, {basis}, {method}.", f"These are Shannon rates, {caveat}."]
    if "station_power_w" in figures:
        lines.append(
            f"The station offers the feeds {10 * np.log10(max(figures['station_power_w'], 1e-30)) + 30:.1f} dBm. This "
            "assumes reciprocity: the figures come from the uplink's channel, and nothing was transmitted."
        )
    if unserved := figures["unserved_users"]:
        who = f"User {unserved[0]} gets" if len(unserved) == 1 else f"Users {', '.join(map(str, unserved))} get"
        lines.append(f"{who} nothing, or next to it. To serve all, set link.min_rate, or use --objective min-rate.")
    return lines


def unmet_rates(link: Link, rates: Sequence[float]) -> str | None:
    """What to tell the user if the best design's rates [U] in Mbit/s are below `min_rate`."""
    share = reach(link, rates)
    if share >= 1:
        return None
    most = [f"{share * least:.3g}" for least in link.min_rate]
    return (
        f"link.min_rate cannot be met. The most that was found is {np.floor(100 * share):.0f} % of it: "
        f"{most[0] if len(set(most)) == 1 else ', '.join(most)} Mbit/s. The design aims at that, at any cost in EE."
    )
