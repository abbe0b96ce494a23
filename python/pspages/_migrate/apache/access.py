"""Who may come in. What cannot be expressed comes out as a denial."""

import re
from dataclasses import dataclass, replace
from functools import reduce

from pspages import _native

from ..report import Report
from .syntax import Directive, walk

_REQUIRES = ("require", "<requireany", "<requireall", "<requirenone")
_HOST_RULES = ("order", "allow", "deny")
# mod_ssl's rules, and a module that may hold an access handler.
_OPAQUE = ("sslrequire", "sslrequiressl", "sslverifyclient", "pythonhandlermodule")
ACCESS_DIRECTIVES = (
    *(*_REQUIRES, *_HOST_RULES, *_OPAQUE),
    *("satisfy", "authmerging", "authtype", "authname", "<condition", "<closed"),
)
GUARD_HANDLERS = ("pythonaccesshandler", "pythonauthenhandler", "pythonauthzhandler")
_NOT_ABOUT_USERS = ("all", "env", "expr", "forward-dns", "host", "ip", "local", "method", "not")

# Any one of these admits a user, so an empty tuple admits nobody. None admits everybody.
Requirement = tuple[str, ...] | None


@dataclass(frozen=True)
class Access:
    requirement: Requirement = None
    admits_all_hosts: bool = True
    satisfy_any: bool = False
    is_closed: bool = False
    auth_type: str | None = None
    auth_name: str | None = None

    @property
    def verdict(self) -> Requirement:
        if self.is_closed:
            return ()
        if self.admits_all_hosts:
            return None if self.satisfy_any else self.requirement
        return (self.requirement or ()) if self.satisfy_any else ()

    def within(self, directives: list[Directive]) -> "Access":
        """The access in a deeper scope that has `directives`."""
        access = self
        if requires := [each for each in directives if each.name in _REQUIRES]:
            requirement = reduce(_either, map(_requirement, requires))
            if any(each.name == "authmerging" and each.words == ["and"] for each in directives):
                requirement = _both(requirement, self.requirement)
            access = replace(access, requirement=requirement)
        if hosts := [each for each in directives if each.name in _HOST_RULES]:
            # Since Apache 2.4 these also put an inherited `Satisfy any` out of force.
            access = replace(access, admits_all_hosts=_admits_all_hosts(hosts), satisfy_any=False)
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
                    _both(self.requirement, inner.requirement),
                    self.admits_all_hosts and inner.admits_all_hosts,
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
    return any(Access().within(group).verdict is not None for group in [rules, *each_alone])


def forbids(directive: Directive) -> bool:
    """Whether a Redirect or a RewriteRule may be there to refuse requests."""
    if directive.name == "rewriterule":
        return _native.rewrite_restricts(directive.conditions, directive.args)
    status = "".join(directive.words[:1])
    return directive.name.startswith("redirect") and bool(re.fullmatch(r"gone|[45]\d\d", status))


def report_losses(directives: list[Directive], report: Report) -> None:
    for each in walk(directives):
        is_about_all = each.words in (["all", "granted"], ["all", "denied"], ["from", "all"])
        if each.name == "pythonhandlermodule":
            each.tell(report, "denied", "it may guard access; name each handler in psp.toml")
        elif _is_opaque(each) or each.name == "<requirenone":
            each.tell(report, "denied", "cannot be checked here, so it admits nobody")
        elif each.name in ("allow", "deny") and not is_about_all:
            each.tell(report, "denied", "rules by address count as met by nobody")
        elif each.name == "require" and not is_about_all and _requirement(each) == ():
            each.tell(report, "denied", "cannot be checked here, so it admits nobody")


def _is_opaque(directive: Directive) -> bool:
    return directive.name in _OPAQUE and directive.words[:1] not in (["none"], ["optional"])


def _requirement(directive: Directive) -> Requirement:
    if directive.name == "require":
        if directive.words == ["all", "granted"]:
            return None
        if not directive.args or directive.words[0] in _NOT_ABOUT_USERS:
            return ()
        # psp.toml parts the names at spaces, which would make two users of one.
        names = [name for name in directive.args[1:] if len(name.split()) == 1]
        is_emptied = len(directive.args) > 1 and not names
        return () if is_emptied else (" ".join([directive.words[0], *names]),)
    inner = [_requirement(child) for child in directive.children]
    if directive.name not in ("<requireall", "<requireany") or not inner:
        return ()
    return reduce(_both if directive.name == "<requireall" else _either, inner)


def _either(one: Requirement, other: Requirement) -> Requirement:
    return None if one is None or other is None else tuple(dict.fromkeys(one + other))


def _both(one: Requirement, other: Requirement) -> Requirement:
    if one is None or other is None:
        return other if one is None else one
    if "valid-user" in one or "valid-user" in other:
        return other if "valid-user" in one else one
    return tuple(rule for rule in one if rule in other)


def _admits_all_hosts(rules: list[Directive]) -> bool:
    orders = ["".join(each.words) for each in rules if each.name == "order"]
    allows_all = any(each.name == "allow" and "all" in each.words for each in rules)
    denies_some = any(each.name == "deny" for each in rules)
    if not orders or orders[-1] == "deny,allow":
        return allows_all or not denies_some
    return allows_all and not denies_some
