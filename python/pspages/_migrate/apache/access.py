"""Who may come in. What cannot be expressed comes out as a denial."""

import re
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

from pspages import _native

from ..report import Report
from .addresses import Networks, in_both, in_either, listed, networks_in
from .syntax import Directive, walk

_REQUIRES = ("require", "<requireany", "<requireall", "<requirenone")
_HOST_RULES = ("order", "allow", "deny")
# Each may have kept visitors out.
_LOST_HANDLERS = {
    "pythonhandlermodule": "name each of its handlers in a location",
    "pythontranshandler": "make it a headerparser_handler, which may set req.filename",
    "pythontypehandler": "make it a fixup_handler",
    "pythonconnectionhandler": "move what it does to a proxy",
}
_OPAQUE = ("sslrequire", "sslrequiressl", "sslverifyclient", *_LOST_HANDLERS)
ACCESS_DIRECTIVES = (
    *(*_REQUIRES, *_HOST_RULES, *_OPAQUE),
    *("satisfy", "authmerging", "authtype", "authname", "<condition", "<closed"),
)
GUARD_HANDLERS = (
    *("pythonpostreadrequesthandler", "pythoninithandler", "pythonheaderparserhandler"),
    *("pythonaccesshandler", "pythonauthenhandler", "pythonauthzhandler", "pythonfixuphandler"),
)
_NOT_ABOUT_USERS = ("all", "env", "expr", "forward-dns", "host", "method", "not")
_TO_OPEN = "then remove `deny` in psp.toml"

# Any one of these admits a user, so an empty tuple admits nobody. None admits everybody.
Users = tuple[str, ...] | None


class Rule(NamedTuple):
    """A visitor must meet both parts."""

    users: Users = None
    networks: Networks = None

    @property
    def admits_nobody(self) -> bool:
        return () in self


EVERYBODY, NOBODY = Rule(), Rule(())


@dataclass(frozen=True)
class Access:
    required: Rule = EVERYBODY
    hosts: Networks = None
    satisfy_any: bool = False
    is_closed: bool = False
    auth_type: str | None = None
    auth_name: str | None = None

    @property
    def verdict(self) -> Rule:
        if self.is_closed:
            return NOBODY
        return (_either if self.satisfy_any else _both)(self.required, Rule(None, self.hosts))

    def within(self, directives: list[Directive]) -> "Access":
        """The access in a deeper scope that has `directives`."""
        access = self
        if requires := [each for each in directives if each.name in _REQUIRES]:
            required = reduce(_either, map(_rule, requires))
            if any(each.name == "authmerging" and each.words == ["and"] for each in directives):
                required = _both(required, self.required)
            access = replace(access, required=required)
        if hosts := [each for each in directives if each.name in _HOST_RULES]:
            # Since Apache 2.4 these also put an inherited `Satisfy any` out of force.
            access = replace(access, hosts=_admitted_hosts(hosts), satisfy_any=False)
        for directive in directives:
            access = access._with(directive)
        return access

    def _with(self, directive: Directive) -> "Access":
        match directive.name, directive.args:
            case "satisfy", _:
                return replace(self, satisfy_any=directive.words == ["any"])
            case "authtype", [kind]:
                return replace(self, auth_type=kind)
            case "authname", [realm]:
                return replace(self, auth_name=realm)
            case "<condition", _:
                inner = Access().within(directive.children)
                return Access(
                    _both(self.required, inner.required),
                    in_both(self.hosts, inner.hosts),
                    self.satisfy_any,
                    self.is_closed or inner.is_closed,
                    inner.auth_type or self.auth_type,
                    inner.auth_name or self.auth_name,
                )
        if directive.name == "<closed" or _is_opaque(directive):
            return replace(self, is_closed=True)
        return self


def is_about_access(directive: Directive) -> bool:
    return directive.name in (*ACCESS_DIRECTIVES, *GUARD_HANDLERS) or forbids(directive)


def restricts(directives: list[Directive]) -> bool:
    """Whether these might keep anybody out."""
    if any(each.name in GUARD_HANDLERS or forbids(each) for each in directives):
        return True
    rules = [each for each in directives if each.name != "satisfy"]
    each_alone = [[each] for each in rules if each.name in _REQUIRES]
    return any(Access().within(group).verdict != EVERYBODY for group in [rules, *each_alone])


def forbids(directive: Directive) -> bool:
    """Whether a Redirect or a RewriteRule may be there to refuse requests."""
    if directive.name == "rewriterule":
        return _native.rewrite_restricts(directive.conditions, directive.args)
    status = "".join(directive.words[:1])
    return directive.name.startswith("redirect") and bool(re.fullmatch(r"gone|[45]\d\d", status))


def report_losses(directives: list[Directive], report: Report) -> None:
    for each in walk(directives):
        if each.name in _LOST_HANDLERS:
            remedy = _LOST_HANDLERS[each.name]
            each.tell(report, "denied", f"this handler does not run here; {remedy}, {_TO_OPEN}")
        elif _cannot_be_checked(each):
            message = "cannot be checked here, so it admits nobody; check it in an access_handler"
            each.tell(report, "denied", f"{message}, {_TO_OPEN}")
        elif _addresses_in(each) and _is_beside_a_login(each, directives):
            each.tell(
                report, "denied", "an address cannot stand in for a login, so everybody must log in"
            )
        elif _addresses_in(each):
            each.tell(
                report, "review", "is now `allow_from`; behind a proxy, set `trusted_proxies`"
            )


def _is_beside_a_login(rule: Directive, directives: list[Directive]) -> bool:
    is_alternative = (
        rule in directives if rule.name == "require" else Access().within(directives).satisfy_any
    )
    return is_alternative and any(
        each.name == "require" and _rule(each).users for each in directives
    )


def _addresses_in(directive: Directive) -> list[str]:
    if directive.name == "require" and directive.words == ["local"]:
        return ["localhost"]
    is_list = (directive.name, *directive.words[:1]) in (("require", "ip"), ("allow", "from"))
    return directive.words[1:] if is_list and "all" not in directive.words else []


def _cannot_be_checked(directive: Directive) -> bool:
    if _is_opaque(directive) or directive.name == "<requirenone":
        return True
    if addresses := _addresses_in(directive):
        return not all(map(networks_in, addresses))
    if directive.name == "deny":
        return "all" not in directive.words
    return (
        directive.name == "require"
        and directive.words != ["all", "denied"]
        and _rule(directive) == NOBODY
    )


def _is_opaque(directive: Directive) -> bool:
    return directive.name in _OPAQUE and directive.words[:1] not in (["none"], ["optional"])


def _rule(directive: Directive) -> Rule:
    if directive.name == "require":
        if directive.words == ["all", "granted"]:
            return EVERYBODY
        if directive.words[:1] in (["ip"], ["local"]):
            return Rule(None, listed(_addresses_in(directive)))
        if not directive.args or directive.words[0] in _NOT_ABOUT_USERS:
            return NOBODY
        # psp.toml parts the names at spaces, which would make two users of one.
        names = [name for name in directive.args[1:] if len(name.split()) == 1]
        is_emptied = len(directive.args) > 1 and not names
        return NOBODY if is_emptied else Rule((" ".join([directive.words[0], *names]),))
    inner = [_rule(child) for child in directive.children]
    if directive.name not in ("<requireall", "<requireany") or not inner:
        return NOBODY
    return reduce(_both if directive.name == "<requireall" else _either, inner)


def _either(one: Rule, other: Rule) -> Rule:
    """Where one rule cannot say that, the login alone counts, which admits fewer."""
    if EVERYBODY in (one, other):
        return EVERYBODY
    if one.admits_nobody or other.admits_nobody:
        return other if one.admits_nobody else one
    if one.users == other.users:
        return Rule(one.users, in_either(one.networks, other.networks))
    if one.users and other.users and one.networks == other.networks:
        return Rule(tuple(dict.fromkeys(one.users + other.users)), one.networks)
    return one if one.users else other


def _both(one: Rule, other: Rule) -> Rule:
    return Rule(_both_users(one.users, other.users), in_both(one.networks, other.networks))


def _both_users(one: Users, other: Users) -> Users:
    if one is None or other is None:
        return other if one is None else one
    if "valid-user" in one or "valid-user" in other:
        return other if "valid-user" in one else one
    return tuple(rule for rule in one if rule in other)


def _admitted_hosts(rules: list[Directive]) -> Networks:
    orders = ["".join(each.words) for each in rules if each.name == "order"]
    allows_all = any(each.name == "allow" and "all" in each.words for each in rules)
    allowed = None if allows_all else listed(word for each in rules for word in _addresses_in(each))
    denies_some = any(each.name == "deny" for each in rules)
    if not orders or orders[-1] == "deny,allow":
        return allowed if denies_some else None
    return () if denies_some else allowed
