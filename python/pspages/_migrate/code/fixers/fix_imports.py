"""Rewrites import statements in place, so that each name keeps the scope it had."""

from itertools import groupby

from ...modules import is_installed
from ..job import Job
from ..library import RENAMED_MODULES, new_module, successor
from ..scopes import Import, top_level
from ..tree import Node, insert_after, is_word, leaf, offset, remove_item, text_of

# What takes the place of one item: the module after `from` (None for a plain import) and the item.
_Item = tuple[str | None, str]


def fix_imports(job: Job) -> None:
    for _, group in groupby(job.scopes.imports, key=lambda each: id(each.statement)):
        plans = [(each, _plan(job, each)) for each in group]
        if any(plan != [_unchanged(each)] for each, plan in plans):
            _rewrite(job, plans)


def keeps_alias(imported: Import) -> bool:
    return bool(imported.alias) and imported.module in RENAMED_MODULES


def _unchanged(each: Import) -> _Item:
    return each.module if each.member else None, text_of(each.item)


def _named(name: str, local_name: str | None) -> str:
    return name if local_name in (None, name) else f"{name} as {local_name}"


def _plan(job: Job, each: Import) -> list[_Item]:
    if _is_implicitly_relative(job, each):
        return _relative(each)
    if job.survey.modules.provides(top_level(each.module), job.unit.path):
        return [_unchanged(each)]
    if each.member == "*":
        return _star(each)
    if each.member is None:
        return _whole_module(job, each)
    if each.target == "sys.setdefaultencoding":
        return []
    new = successor(each.module, each.member)
    if new is None:
        return [_unchanged(each)]
    # What cannot be imported is written out where it is used.
    return [(new.module, _named(new.expression, each.local_name))] if new.is_importable else []


def _star(each: Import) -> list[_Item]:
    home = new_module(each.module)
    if home is None:
        return [_unchanged(each)]
    return [(home, "*")] if home else []


def _whole_module(job: Job, each: Import) -> list[_Item]:
    home = new_module(each.module)
    if home and keeps_alias(each):
        return [(None, _named(home, each.alias))]
    used = job.survey.members_used(each.module, job.unit.place(offset(each.item))[0])
    moves = [successor(each.module, member) for member in used]
    needed = {new.module for new in moves if new and new.module}
    if home is None and needed <= {each.module}:
        return [_unchanged(each)]
    if home and not needed:
        needed = {home}
    is_still_used = home is None and (None in moves or each.module in needed)
    kept = [_unchanged(each)] if is_still_used else []
    added = sorted(needed - {each.module})
    return kept + [(None, job.import_item(module, each.item)) for module in added]


def _is_implicitly_relative(job: Job, each: Import) -> bool:
    modules, path, name = job.survey.modules, job.unit.path, top_level(each.module)
    if job.unit.is_page or "absolute_import" in job.futures or not name:
        return False
    # The publisher loads files by path, and a relative import fails in a module loaded that way.
    is_in_package = not job.survey.imported_names.isdisjoint(modules.packages_around(path))
    if not is_in_package or not modules.holds(path.parent, name) or name == path.stem:
        return False
    return job.is_python2 or not (is_installed(name) or modules.on_search_path(name))


def _relative(each: Import) -> list[_Item]:
    if each.member:
        return [(f".{each.module}", text_of(each.item))]
    package, _, name = each.module.rpartition(".")
    if each.alias or not package:
        return [(f".{package}", _named(name, each.alias))]
    # `import a.b` loads b and binds a, which no single relative import does.
    return [(f".{package}", f"{name} as _{name}"), (".", top_level(package))]


def _rewrite(job: Job, plans: list[tuple[Import, list[_Item]]]) -> None:
    statement = plans[0][0].statement
    items = list(dict.fromkeys(item for _, plan in plans for item in plan))
    if not items:
        job.drop(statement)
        return
    sources = list(dict.fromkeys(source for source, _ in items))
    old_source = _unchanged(plans[0][0])[0]
    source = old_source if old_source in sources else sources[0]
    _set_source(statement, source)
    for each, plan in plans:
        staying = [item for item in plan if item[0] == source and item in items]
        items = [item for item in items if item not in staying]
        if not staying:
            remove_item(each.item)
        elif staying != [_unchanged(each)]:
            each.item.replace(leaf(", ".join(text for _, text in staying), each.item.prefix))
    for other in sources:
        if listed := ", ".join(text for home, text in items if home == other):
            head = "import" if other is None else f"from {other} import"
            # On the same line, so that no indent has to be worked out.
            statement.append_child(leaf(f"; {head} {listed}"))


def _set_source(statement: Node, source: str | None) -> None:
    first = statement.children[0]
    if source is None:
        return
    if is_word(first, "import"):
        first.value = f"from {source} import"
        return
    prefix = first.next_sibling.prefix
    while not is_word(first.next_sibling, "import"):
        first.next_sibling.remove()
    insert_after(first, leaf(source, prefix))
