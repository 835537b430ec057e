"""The key that each tolerance or kind of memory costs, as a table."""

from qkdrate.report.screen import Column
from qkdrate.report.text import down, nearest
from qkdrate.study.result import Corner, Result, ToleranceCost

_COST_DIGITS = 3


def cost_columns(result: Result) -> list[Column]:
    rows, is_rate = result.tolerance_costs, result.rounds is None

    def without(row: ToleranceCost) -> str:
        if row.without is None:
            return "no fit"
        return down(row.without) if is_rate else f"{int(row.without):,}"

    def cost(row: ToleranceCost) -> str:
        if row.cost is None:
            return "-"
        return nearest(row.cost, _COST_DIGITS) if is_rate else f"{int(row.cost):,}"

    shares = [
        f"{r.cost / r.without:.1%}" if r.without and r.cost is not None else "-" for r in rows
    ]
    return [
        Column("tolerance", [row.name for row in rows], "left"),
        Column("limits", [row.limits for row in rows], "left"),
        Column("key without it", [without(row) for row in rows]),
        Column("cost", [cost(row) for row in rows]),
        Column("share", shares),
    ]


def corner_text(result: Result, corner: Corner) -> str:
    key = f"{int(corner.key):,} bits" if result.rounds else f"{down(corner.key)} bits per signal"
    devices = ", ".join(f"{name} = {value:g}" for name, value in corner.devices.items())
    return (
        f"The worst corner found is forecast {key}, under the same tolerances. It has "
        f"{devices or 'the nominal devices'}. Other devices within the limits may get less."
    )


def cost_legend(result: Result) -> str:
    legend = "A cost is the key that would be gained if that alone were 0."
    if any(row.without is None for row in result.tolerance_costs):
        legend += " Where there is no fit, the counts need it."
    return legend
