"""All that the native module uses of this package. ``src/hooks.rs`` is the other side."""

import sys

# Each module is imported when it is first needed: together they take longer than `psp render`.
HOOKS = {
    "page_names": "_page_names:PAGE_NAMES",
    "mod_python_names": "_mod_python.psp:PAGE_NAMES",
    "component_names": "_components:PAGE_NAMES",
    "psp_interface": "_mod_python.psp:PSPInterface",
    "import_scope": "_importer:scope_for",
    "refresh_modules": "_importer:refresh",
    "request_class": "_request:Request",
    "resolve_handler": "_handlers:resolve",
    "start_filter": "_filters:start",
    "run_includes": "_ssi:run",
    "warn_of_bytes": "_log:warn_of_bytes",
    "missing_handlers": "_handler_check:missing",
    "form_class": "_form:FieldStorage",
    "text_field_class": "_form:StringField",
    "multipart_field": "_form:multipart_field",
    "upload_file": "_form:upload_file",
    "open_session": "_mod_python.Session:_open",
    "session_error": "_mod_python.Session:SessionError",
    "session_disabled": "_mod_python.Session:_Disabled",
    "pickle_session": "_session_data:dumps",
    "unpickle_session": "_session_data:loads",
    "send_session_cookie": "_session_cookie:send",
    "unsign_cookie": "_session_cookie:unsign",
    "page_syntax_error": "_errors:PageSyntaxError",
    "describe_error": "_errors:describe",
    "describe_thread": "_errors:describe_thread",
    "show_error": "_debug:show_error",
    "show_source": "_debug:show_source",
    "start_worker": "_worker:start",
    "start_thread": "_pool_thread:start",
    "finish_work": "_leaving:finish_work",
    "flush_files": "_leaving:flush_files",
    "end_child": "_leaving:end_child",
    "examine_batches": "_parallel:examine",
    "given_names": "_members:GIVEN_NAMES",
    "describe_members": "_members:describe",
    "correct_live_lines": "_live_lines:install",
    "compare": "_compare:run",
    "migrate": "_migrate:run",
}


def find(hook: str) -> object:
    module, _, name = f"pspages.{HOOKS[hook]}".partition(":")
    __import__(module)
    return getattr(sys.modules[module], name)
