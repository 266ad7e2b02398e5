"""How a paper writes our tables: their symbols and their errors.

A new table or column needs no entry here. It then shows whole, under its own name.
"""

# Left out if empty, or the same as J.
OCCASIONAL_COLUMNS = ("J_mean", "disk_margin")

# Left out if the table then fits a column.
SPARE_COLUMNS = {"front": ("n_row", "n_col")}

SYMBOLS = {
    "N": "$N$",
    "J_N": "$J_N$",
    "J": "$J$",
    "S": "$S$",
    "J_error": r"$\Delta J$",
    "J_after": "$J$",
    "J_control": "$J_u$",
    "J_state": "$J_x$",
    "J_mean": r"$J_\mathrm{mean}$",
    "J_worst": r"$J_\mathrm{worst}$",
    "J_without_requirements": "$J$ without requirements",
    "J_plain": r"$J_\mathrm{plain}$",
    "J_simulated": r"$J_\mathrm{sim}$",
    "best_J": "least $J$",
    "h2_norm": r"$\mathcal{H}_2$ norm",
    "hinf_norm": r"$\mathcal{H}_\infty$ norm",
    "J_ideal": r"$J_\mathrm{ideal}$",
    "S_lan": r"$S_\mathrm{LAN}$",
    "S_sdn": r"$S_\mathrm{SDN}$",
    "n_off": r"$n_\mathrm{off}$",
    "n_row": r"$n_\mathrm{row}$",
    "n_col": r"$n_\mathrm{col}$",
    "n_zero": r"$n_\mathrm{zero}$",
    "tau_d": r"$\tau_d$",
    "tau_c": r"$\tau_c$",
    "tau_o": r"$\tau_o$",
    "tau_d_after": r"$\tau_d$",
    "tau_o_after": r"$\tau_o$",
    "lam": r"$\lambda$",
    "real": r"$\mathrm{Re}\,s$",
    "imag": r"$\mathrm{Im}\,s$",
    "low_frequency": r"$\omega_\mathrm{low}$",
    "high_frequency": r"$\omega_\mathrm{high}$",
    "ci_low": r"95\% low",
    "ci_high": r"95\% high",
    "error_to_simulated": r"error to $J_\mathrm{sim}$",
    "scale_high": "delay margin",
}

# Columns whose cells are our own names, and so are written as symbols or as words too.
NAMING_COLUMNS = ("name", "moves", "quantity", "status", "reason", "source")

_COST_COLUMNS = ("value", "reference", "obtained", "expected", "ci_low", "ci_high")


def error_column(column: str) -> str:
    return "uncertainty" if column == "value" else f"{column}_error"


def paper_digits(column: str) -> int:
    """Costs are compared with each other, and so need more digits than the rest."""
    return 6 if "J" in column.split("_") or column in _COST_COLUMNS else 4
