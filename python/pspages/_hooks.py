"""All that the native module uses of this package. ``src/hooks.rs`` is the other side."""

import sys

# Each module is imported when it is first needed: together they take longer than `psp render`.
HOOKS = {
    "page_names": "_page_names:PAGE_NAMES",
    "mod_python_names": "_mod_python.psp:PAGE_NAMES",
    "component_names": "_page.components:PAGE_NAMES",
    "late_writer": "_page.components:LateWriter",
    "psp_interface": "_mod_python.psp:PSPInterface",
    "import_scope": "_imports.importer:scope_for",
    "site_globals": "_imports.site_globals:names",
    "refresh_modules": "_imports.importer:refresh",
    "request_class": "_http.request:Request",
    "locate_handler": "_imports.handlers:locate",
    "start_around": "_http.around:start",
    "resume_around": "_http.around:resume",
    "share_attributes": "_http.around:share",
    "start_filter": "_http.filters:start",
    "run_ssi": "_page.ssi:run",
    "warn_of_bytes": "_http.log:warn_of_bytes",
    "missing_handlers": "_tools.handler_check:missing",
    "form_class": "_http.form:FieldStorage",
    "text_field_class": "_http.form:StringField",
    "multipart_field": "_http.form:multipart_field",
    "upload_file": "_http.form:upload_file",
    "open_session": "_mod_python.Session:_open",
    "session_error": "_errors:SessionError",
    "session_disabled": "_errors:SessionsDisabled",
    "pickle_session": "_mod_python._session_data:dumps",
    "unpickle_session": "_mod_python._session_data:loads",
    "send_session_cookie": "_mod_python._session_cookie:send",
    "unsign_cookie": "_mod_python._session_cookie:unsign",
    "page_syntax_error": "_errors:PageSyntaxError",
    "describe_error": "_errors:describe",
    "describe_thread": "_errors:describe_thread",
    "show_error": "_dev.error_page:show_error",
    "show_source": "_dev.error_page:show_source",
    "start_worker": "_process.start:start",
    "start_thread": "_process.pool_thread:start",
    "finish_work": "_process.shutdown:finish_work",
    "flush_file": "_process.shutdown:flush_file",
    "flush_files": "_process.shutdown:flush_files",
    "end_child": "_process.shutdown:end_child",
    "examine_batches": "_tools.parallel:examine",
    "exported_names": "_tools.exports:names",
    "module_file": "_imports.search:module_file",
    "given_names": "_tools.members:GIVEN_NAMES",
    "describe_members": "_tools.members:describe",
    "correct_live_lines": "_imports.live_lines:install",
    "check_types": "_tools.types.mypy_run:check",
    "has_mypy": "_tools.types.mypy_run:has_mypy",
    "compare": "_compare:run",
    "migrate": "_migrate:run",
}


def find(hook: str) -> object:
    module, _, name = f"pspages.{HOOKS[hook]}".partition(":")
    __import__(module)
    return getattr(sys.modules[module], name)
