"""Numbers as people's locales write them."""

import math
import re
from collections.abc import Sequence

from snooze.labels.scored import quoted


def is_numeric(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]+", text))


def decimal_mark(cells: Sequence[str], delimiter: str) -> str | None:
    """One mark for the whole file. "1,234" alone could be either; None means that it stayed unclear."""
    marked = [cell for cell in cells if re.search("[.,]", cell)]
    telling = [cell for cell in marked if not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell)]
    marks = {re.findall("[.,]", cell)[-1] for cell in telling}
    if len(marks) == 1:
        return marks.pop()
    used = {re.findall("[.,]", cell)[-1] for cell in marked}
    if not marks and used == {","} and delimiter == ";":
        return ","
    return "." if not marks and used <= {"."} else None


def parse_number(text: str, mark: str | None) -> float:
    plain = re.sub(r"[\s']", "", text.replace("\N{MINUS SIGN}", "-"))
    if mark is None and re.search("[.,]", plain):
        raise ValueError(
            f"it is unclear whether {quoted(text)} has a decimal mark; "
            "use one mark, and no thousands separators"
        )
    grouping = "." if mark == "," else ","
    if re.fullmatch(rf"[-+]?\d{{1,3}}([{grouping}]\d{{3}})+([^{grouping}\d]\d*)?", plain):
        plain = plain.replace(grouping, "")
    try:
        value = float(plain.replace(mark or ".", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e9:
        raise ValueError(f"{quoted(text)} is not a number of seconds")
    return value
