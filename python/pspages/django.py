"""A template backend for Django: ``"BACKEND": "pspages.django.PSPTemplates"``."""

import linecache
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from django.template import Context, Origin, TemplateDoesNotExist, TemplateSyntaxError
from django.template.backends.base import BaseEngine
from django.template.backends.utils import csrf_input_lazy, csrf_token_lazy
from django.utils.module_loading import import_string

import pspages
from pspages._imports.live_lines import frame_behind
from pspages._page_names import PAGE_NAMES

__all__ = ["PSPTemplates"]

_CONTEXT_LINES = 10


class PSPTemplates(BaseEngine):  # type: ignore[misc]
    """``OPTIONS`` takes ``context_processors`` and the keywords of ``pspages.Environment``."""

    app_dirname = "psp"

    def __init__(self, params: Mapping[str, Any]) -> None:
        params = dict(params)
        options = {"autoescape": True, **params.pop("OPTIONS")}
        super().__init__(params)
        self._processor_names = options.pop("context_processors", [])
        self._folders = [folder for folder in self.template_dirs if os.path.isdir(folder)]
        self._environment = pspages.Environment(self._folders, **options)

    @cached_property
    def template_context_processors(self) -> list[Any]:
        return [import_string(name) for name in self._processor_names]

    def from_string(self, template_code: str) -> "_Template":
        with _explained():
            return _Template(self._environment.from_string(template_code), self, Origin("<string>"))

    def get_template(self, template_name: str) -> "_Template":
        places = [os.path.join(folder, template_name) for folder in self._folders]
        try:
            with _explained():
                template = self._environment.get_template(template_name)
        except FileNotFoundError as error:
            tried = [(Origin(place, template_name), "Source does not exist") for place in places]
            raise TemplateDoesNotExist(template_name, tried, backend=self) from error
        found = next(filter(os.path.isfile, places), template_name)
        return _Template(template, self, Origin(found, template_name))


class _Template:
    def __init__(self, template: pspages.Template, backend: PSPTemplates, origin: Origin) -> None:
        self.template, self.backend, self.origin = template, backend, origin
        self.name = origin.template_name

    def render(self, context: Mapping[str, object] | None = None, request: object = None) -> str:
        template = self.template
        names: dict[str, object] = {}
        if request is not None:
            names = {
                "request": request,
                "csrf_input": csrf_input_lazy(request),
                "csrf_token": csrf_token_lazy(request),
            }
            template = template._with_globals(names)
            for processor in self.backend.template_context_processors:
                names.update(processor(request))
        names.update(context or {})
        self._tell_test_client(names)
        with _explained():
            return template.render(names)

    def _tell_test_client(self, names: dict[str, object]) -> None:
        signals = sys.modules.get("django.test.signals")
        if signals is None or not signals.template_rendered.has_listeners():
            return
        used = [self]
        for file in self.template._page.parts:
            below = (os.path.relpath(file, os.path.realpath(top)) for top in self.backend._folders)
            name = min((path for path in below if not path.startswith("..")), key=len, default=file)
            used.append(_Template(self.template, self.backend, Origin(file, name)))
        for template in used:
            signals.template_rendered.send(template, template=template, context=Context(names))


@contextmanager
def _explained() -> Iterator[None]:
    """Tells Django's debug page the file and the line."""
    try:
        yield
    except pspages.PageSyntaxError as error:
        translated = TemplateSyntaxError(str(error))
        translated.template_debug = _debug_facts(error.filename or "", error.lineno or 1, error.msg)
        raise translated from error
    except Exception as error:
        places, entry = [], error.__traceback__
        while entry:
            if frame_behind(entry)[0].f_globals.get("__name__") is PAGE_NAMES["__name__"]:
                places.append((entry.tb_frame.f_code.co_filename, entry.tb_lineno))
            entry = entry.tb_next
        if places and not hasattr(error, "template_debug"):
            vars(error)["template_debug"] = _debug_facts(*places[-1], str(error))
        raise


def _debug_facts(file: str, line: int, message: str) -> dict[str, object]:
    linecache.checkcache(file)
    lines = list(enumerate(linecache.getlines(file), 1))
    top, bottom = max(0, line - _CONTEXT_LINES - 1), min(len(lines), line + _CONTEXT_LINES)
    return {
        "name": file, "message": message, "line": line, "source_lines": lines[top:bottom],
        "before": "", "during": linecache.getline(file, line), "after": "",
        "total": len(lines), "top": top, "bottom": bottom,
    }  # fmt: skip
