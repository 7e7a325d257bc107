"""Tables as the docs show them."""

from typing import Any

import pandas as pd

Row = dict[str, Any]
Rows = list[Row]
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def markdown(table: pd.DataFrame | Rows, digits: int | None = None) -> str:
    """Floats get so many decimals, or else two or three significant digits."""
    table = pd.DataFrame(table, dtype=object)
    lines = [[_cell(value, digits) for value in row] for row in [table.columns, *table.to_numpy()]]
    header, *body = (f"| {' | '.join(cells)} |" for cells in lines)
    return "\n".join([header, "|---" * table.shape[1] + "|", *body])


def measures(results: dict[str, str]) -> str:
    return markdown([{"Measure": name, "Result": text} for name, text in results.items()])


def _cell(value: Any, digits: int | None) -> str:
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return f"{value:,}" if isinstance(value, int) else str(value).replace("|", r"\|")
    return rounded(value) if digits is None else f"{value:z.{digits}f}"


def rounded(value: float) -> str:
    """As far as a single timing can be trusted."""
    if 0 < abs(value) < 0.01:
        factor, power = f"{value:.0e}".split("e")
        return f"{factor}·10{str(int(power)).translate(SUPERSCRIPTS)}"
    decimals = 2 if 0 < abs(value) < 0.995 else 1 if 0 < abs(value) < 9.95 else 0
    return f"{value:z,.{decimals}f}"
