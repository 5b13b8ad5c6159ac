"""The table of methods, and the `name:key=value,key=value` notation that chooses one."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

from smoothing.errors import UsageError, unknown_name
from smoothing.estimators.method import MAX_ORDER, Method
from smoothing.methods.absolute_discount import AbsoluteDiscount
from smoothing.methods.add import Add, BackoffAdd
from smoothing.methods.church_gale import EnhancedDeleted, EnhancedGoodTuring
from smoothing.methods.deleted_interpolation import DeletedInterpolation
from smoothing.methods.dirichlet import Dirichlet
from smoothing.methods.dirichlet_mixture.method import DirichletMixture
from smoothing.methods.enhanced_katz import EnhancedKatz
from smoothing.methods.enhanced_kneser_ney.method import EnhancedKneserNey
from smoothing.methods.good_turing import GoodTuring
from smoothing.methods.katz import Katz
from smoothing.methods.kneser_ney import KneserNey
from smoothing.methods.loglinear.method import LogLinear
from smoothing.methods.mle import MaximumLikelihood
from smoothing.methods.uniform import Uniform
from smoothing.methods.witten_bell import WittenBell

_METHODS: tuple[type[Method], ...] = (
    KneserNey,
    EnhancedKneserNey,
    AbsoluteDiscount,
    WittenBell,
    Katz,
    EnhancedKatz,
    DeletedInterpolation,
    Dirichlet,
    DirichletMixture,
    LogLinear,
    EnhancedGoodTuring,
    EnhancedDeleted,
    GoodTuring,
    BackoffAdd,
    Add,
    MaximumLikelihood,
    Uniform,
)
METHODS = {method.name: method for method in _METHODS}
DEFAULT_METHOD = KneserNey.name

# What papers and other toolkits call our methods. We use these only to suggest our own name.
_OTHER_NAMES = {
    "kneser-ney": "kn mkn kndiscount modifiedkneserney kneserneyinterpolated interpolatedkneserney",
    "absolute-discount": "cdiscount absolutediscountinginterpolated",
    "witten-bell": "wb wbdiscount wittenbellinterpolated",
    "katz": "katzbackoff",
    "deleted-interpolation": "jm jelinekmercer",
    "loglinear": "maxent maximumentropy",
    "enhanced-kneser-ney": "ekn",
    "enhanced-good-turing": "egt churchgale",
    "enhanced-deleted": "ede",
    "good-turing": "gt sgt simplegoodturing",
    "add": "additive addk addlambda lidstone addsmooth",
    "add:lambda=1": "addone add1 laplace",
    "mle": "maximumlikelihood unsmoothed",
}


def parse_method(notation: str) -> Method:
    """Make the method that `notation` names. Names, keys and values may be in any letter case."""
    given, _, settings = (part.strip() for part in notation.partition(":"))
    if (name := given.lower()) not in METHODS:
        raise unknown_method(given)
    known = METHODS[name].options()
    values = {}
    for setting in filter(None, settings.split(",")):
        key, _, text = (part.strip() for part in setting.partition("="))
        if (key := key.lower()) not in known:
            raise unknown_name(f"{name} option", key, known)
        option = known[key]
        if option.name in values:
            raise UsageError(f"{name}: {key} is given twice.")
        try:
            values[option.name] = option.metadata["parse"](text.lower())
        except ValueError:
            expected = option.metadata["expected"]
            raise UsageError(f"{name}: {key} must be {expected}, not {text!r}.") from None
    return METHODS[name](**values)


def unknown_method(name: str, also: Sequence[str] = ()) -> UsageError:
    """Make the error for an unknown method. `also` lists further names that the caller accepts."""

    def letters(text: str) -> str:
        return re.sub(r"[\W_]", "", text.lower())

    names = [*also, *METHODS]
    meant = {other: ours for ours, others in _OTHER_NAMES.items() for other in others.split()}
    meant |= {letters(ours): ours for ours in names}
    nearest = get_close_matches(letters(name), meant, n=1)
    guess = f" Did you mean {meant[nearest[0]]!r}?" if nearest else ""
    return UsageError(f"unknown method {name!r}.{guess}\nChoose from: {', '.join(names)}.")


def choose_order(methods: Sequence[Method], given: int | None, usual: int) -> int:
    """Return the given order, or else the usual one, or else the nearest that suits all methods."""
    orders = [given] if given else [*range(usual, 0, -1), *range(usual + 1, MAX_ORDER + 1)]
    for order in orders:
        if not any(method.unsuitable(order) for method in methods):
            return order
    raise UsageError(next(filter(None, (method.unsuitable(orders[0]) for method in methods))))
