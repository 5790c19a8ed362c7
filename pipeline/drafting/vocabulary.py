"""What administration systems call things. Each pattern is for a name without its case and punctuation."""

import re

from pipeline.inputs.tabular.cells import simplified

_POLICY = "(pol|policy|polizze|police|poliza|polis|contract|contrat|cont|cntr|ctr|cert|vertrags?)"
_ID = "(id|no|nr|num|nbr|number|nummer|numero|ref|reference|key)"
_CODE = "(cd|code|id|type|typ|name|ind|flag)?"
_DATE = "(date|dt|dte|datum|day)"
_AMOUNT = "(amt|amount|val|value|bal|balance)"
_OWNER = "(owner|own|annuitant|annt|ann|insured|ins|holder|ph|primary|prim|life1?|client)?"
_JOINT = "(joint|jt|jnt|spouse|second|secondary|life2|survivor)(owner|annuitant|life)?"
_BORN = f"(dob|birth{_DATE}?|{_DATE}ofbirth|{_DATE}birth|born|geburtsdatum|geboren|{_DATE}(de)?naissance)"
_SEX = f"(sex|gender|geschlecht|sexe|sexo){_CODE}"
_AGE = "(iss(ue)?age|ageat(issue|entry)|entryage|eintrittsalter)"
_RATE = "(rate|rt|pct|percent|percentage)"
_LIVING = "(lb|gb|glb|gl?m?wb|gmib|gmab|gmxb|lw|wb|ib|rider|income|withdrawal)"

# By column: patterns for its header, the surest first. `status` and `valuation_date` are for other keys.
HEADERS = {
    "policy_id": (
        f"{_POLICY}{_ID}|{_ID}(de)?{_POLICY}",
        f"{_POLICY}|(record|rec|point|mp|acct|account)?{_ID}",
    ),
    "product": (
        f"(product|prod|produkt|produit){_CODE}",
        f"(plan|tarif|tariff){_CODE}",
        f"(rider|gmxb){_CODE}",
    ),
    "status": (f"{_POLICY}?(status|stat|sts|statut|state){_CODE}", f"(is)?(active|inforce){_CODE}"),
    "valuation_date": (
        f"(valuation|val|current|extract|report(ing)?|run|asof|asat|snapshot){_DATE}|asof|stichtag",
    ),
    "sex": (f"{_OWNER}{_SEX}1?",),
    "joint_sex": (f"{_JOINT}{_SEX}|{_SEX}2",),
    "birth_date": (f"{_OWNER}{_BORN}1?",),
    "joint_birth_date": (f"{_JOINT}{_BORN}|{_BORN}2",),
    "issue_age": (f"{_OWNER}{_AGE}",),
    "joint_issue_age": (f"{_JOINT}{_AGE}",),
    "issue_date": (
        f"{_POLICY}?(iss(ue)?|effective|eff|inception|entry|commencement){_DATE}|{_DATE}ofissue|issued",
        f"{_POLICY}?start{_DATE}|{_POLICY}{_DATE}|(vertrags|versicherungs)?beginn|{_DATE}d?effet",
    ),
    "maturity_date": (f"(maturity|mat|expiry){_DATE}|maturity|ablauf",),
    "withdrawal_start_date": (f"({_LIVING}|wd)start{_DATE}|first(withdrawal|wd){_DATE}",),
    "duration_months": ("(duration|dur|elapsed)(in)?(months?|mths?|mos?|m)|months(inforce|sinceissue)",),
    "term_years": (f"{_POLICY}?term(years|yrs|y)?|laufzeit",),
    "count": (f"{_POLICY}(count|cnt)|(no|num|number)(of)?(policies|pols|contracts)|nop|weight",),
    "account_value": (
        f"(total|tot|current|curr)?((account|acct|acc|accumulation){_AMOUNT}|av)",
        f"(total|tot|current|curr)?(fund|market|cash|{_POLICY}){_AMOUNT}|account|fund|fundtotal|totalfunds?|avpp(init)?|(fonds)?guthaben|encours",
    ),
    "benefit_base": (
        f"(benefit|ben|guarantee|guaranteed|guar|{_LIVING}(benefit)?)base{_AMOUNT}?|bb",
        f"(guarantee|guaranteed|guar|gb|gmxb){_AMOUNT}?|garantie(betrag|summe)?|sumassured",
    ),
    "high_water": (
        f"(db|gmdb)?(highwater(mark)?|hwm|hav|mav|ratchet|stepup|(max|highest)anniversary)({_AMOUNT}|base)?",
    ),
    "death_base": (f"(db|gmdb|death(benefit)?)(rollup)?base|gmdb{_AMOUNT}?",),
    "bonus_base": (f"{_LIVING}?(bonus|rollup)base",),
    "premium_base": (
        f"(adj|adjusted|net)(prem|premiums?|deposits?)|rop(base|{_AMOUNT})?",
        f"(total|tot|single|cum|initial)?(prem|premiums?|deposits?)(paid|pp|{_AMOUNT})?|(einmal)?beitrag|pr(ä|ae)mie",
    ),
    "equity_share": (f"(equity|eq|stock)({_RATE}|alloc(ation)?|weight|ratio)|{_RATE}equity|aktienquote",),
    "rider_fee": (f"({_LIVING}|guarantee)(fee|charge|chg){_RATE}?",),
    "management_fee": (f"(management|mgmt|me|mande|base)((fee|charge|chg){_RATE}?|{_RATE})|amc",),
    "rollup": (f"rollup{_RATE}",),
    "withdrawal_rate": (f"(lw|glwb|lifetime|locked|payout|wd|withdrawal)(withdrawal|wd)?{_RATE}",),
}
FUND = re.compile(
    r"(?i)(?!.*(fee|num|nbr|code|count|id$|no$|pct|%|percent|alloc))(fund|fv|subacc|[sg]a[_ ]).+"
)

SEX_CODES = {"1": "male", "2": "female", "man": "male", "woman": "female", "w": "female", "h": "male"}
SEX_CODES |= {"männlich": "male", "weiblich": "female", "homme": "male", "femme": "female", "v": "female"}
# By kind of guarantee: a word that a product's code may have.
RIDERS = {
    "withdrawal": r"(g[lm]|db)?wb(rp|ru|su)?|lw|withdraw\w*|lifetime",
    "income": r"(gm|db)?ib(rp|ru|su)?|inc|income",
    "accumulation": r"(gm|db)?[am]b(rp|ru|su)?|acc|accum\w*|matur\w*",
    "death": r"(gm)?db\w*|rop|death",
}


def rank(header: str, column: str) -> int | None:
    """How far down its patterns a header comes, from 1; our own name is 0."""
    name = simplified(header)
    patterns = (simplified(column), *HEADERS[column])
    return next((place for place, pattern in enumerate(patterns) if re.fullmatch(pattern, name)), None)


def is_known(header: str) -> bool:
    return len(header) < 100 and any(rank(header, column) is not None for column in HEADERS)
