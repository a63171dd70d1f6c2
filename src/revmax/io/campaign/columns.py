"""The roles of the columns in a campaign's tables, and the headers that mean each."""

from revmax.io.tables.profiles import Kind
from revmax.io.tables.roles import Role

_PRICES: tuple[Kind, ...] = ("whole", "fraction", "amount")
_ID = r"( (id|name|title|code|handle))*$"
_NO_FEE = r"(?!.*\b(engagements?|clicks?|followers?|views?|impressions?|cpm|cpe|cpc)\b)"
_SEEDS = r"\b(seeds?|influencers?|users?|creators?|hires?)\b"

USER = Role(
    "user",
    (
        *("user", "userid", "username", "influencer", "influencerid", "seed", "seeduser", "node"),
        *("nodeid", "account", "accountid", "handle", "creator", "vertex", "users", "seeds"),
    ),
    rf"\b(user|username|influencer|seed|node|account|handle|creator|screen|profile){_ID}",
    ("id", "name"),
)
ADVERTISER = Role(
    "advertiser",
    (
        *("advertiser", "advertisername", "advertiserid", "ad", "adname", "adid", "campaign"),
        *("campaignname", "campaignid", "brand", "company", "client", "advertisers"),
    ),
    rf"\b(advertiser|ad|campaign|brand|company|client|sponsor){_ID}",
)
NAME = Role("advertiser", (*ADVERTISER.keys, "name", "id"), ADVERTISER.pattern)
"""The advertiser in the table of advertisers."""
BUDGET = Role(
    "budget",
    (
        *("budget", "totalbudget", "campaignbudget", "maxspend", "spendlimit"),
        *("budgetusd", "budgeteur", "budgetgbp", "budgets"),
    ),
    r"\bbudget|\bspend(ing)? (cap|limit)\b|\bmax(imum)? spend",
    kinds=_PRICES,
)
CPE = Role(
    "cpe",
    (
        *("cpe", "cpc", "costperengagement", "priceperengagement", "costperclick"),
        *("priceperclick", "cpeusd", "cpeeur", "cpegbp"),
    ),
    r"\b(cpe|cpc|bid)\b|\b(cost|price|rate) (per )?(engagement|click)\b",
    ("bid", "price"),
    _PRICES,
)
MAX_SEEDS = Role(
    "max_seeds",
    ("maxseeds", "maximumseeds", "seedcap", "seedlimit", "maxinfluencers", "maxusers"),
    rf"^(?=.*\b(max|maximum|cap|limit|most|n|num|number)\b)(?!.*\bmin).*{_SEEDS}|^(seeds|cap)$",
    kinds=("whole", "mixed"),
)
LIKE = Role("like", ("like",), r"^like items?$")
COST = Role(
    "cost",
    ("cost", "price", "fee", "incentive", "costs", "seedcost", "costusd"),
    rf"^{_NO_FEE}.*\b(cost|price|fee|incentive|payment|payout|rate per|rate (usd|eur|gbp))s?\b",
    ("rate", "amount"),
    _PRICES,
)
WEIGHT = Role(
    "weight",
    ("weight", "audience", "share", "value", "weights", "audienceweight", "intarget"),
    r"\b(weight|audience|share|in target)\b",
    kinds=("whole", "fraction", "percent", "flag"),
)
ACCEPTANCE = Role(
    "acceptance",
    ("acceptance", "accept", "accepts", "acceptancerate", "chance", "probability", "p"),
    r"\b(accept\w*|chance|probability|likelihood|uptake)\b",
    ("rate", "value"),
    WEIGHT.kinds,
)
RULE = Role("rule", ("rule", "action", "type", "constraint", "status", "rules"), r"\brule\b")
OTHER = Role(
    "other",
    ("other", "otheradvertiser", "otherad", "othercampaign", "otherbrand"),
    r"\bother\b",
)
EFFECT = Role(
    "effect", ("effect", "factor", "multiplier"), r"\b(effect|factor|multiplier)\b", kinds=_PRICES
)
GROUP = Role("group", ("group", "rivalgroup", "category"), r"\bgroup\b")
ITEM = Role("item", ("item", "itemid", "id", "name"), rf"\bitem{_ID}")

REQUIRE = ["require", "required", "include", "must"]
FORBID = ["forbid", "forbidden", "exclude", "excluded", "ban", "banned", "block", "blocked"]
