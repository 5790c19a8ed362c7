"""Lengths of time as markets write them."""

import re
import unicodedata

# In days to their end.
_NAMED = {"on": 1, "overnight": 1, "tn": 2, "tomnext": 2, "sn": 3, "spotnext": 3, "sw": 7}
_UNIT = r"d(?:ays?)?|w(?:(?:ee)?ks?)?|m(?:os?|ths?|onths?)?|y(?:rs?|ears?)?"
_TERM = rf"(\d{{1,9}}(?:\.\d+|,\d\d?)?|\.\d+)[\s_-]*({_UNIT})(?:\.(?!\d))?\s*"
_IN_A_YEAR = {"d": 365, "w": 365 / 7, "m": 12, "y": 1}


def years_in(label: str) -> float | None:
    """Of a tenor such as `ON`, `2 weeks`, `1.5 Month` or `1Y6M`; None for anything else, a bare number too."""
    label = unicodedata.normalize("NFKC", label[:80]).strip().lower()
    if days := _NAMED.get(re.sub(r"[\s/-]", "", label)):
        return days / _IN_A_YEAR["d"]
    terms = re.findall(_TERM, label) if re.fullmatch(f"(?:{_TERM}){{1,4}}", label) else []
    if not terms or len({unit[0] for _, unit in terms}) < len(terms):
        return None
    return sum(float(count.replace(",", ".")) / _IN_A_YEAR[unit[0]] for count, unit in terms)
