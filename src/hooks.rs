//! Every call that Rust makes into Python by name.
//!
//! `pspages._hooks` says where the package's own are. Each is imported on first use, so that a
//! command pays only for what it needs, and then kept.

use pyo3::call::PyCallArgs;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

pub struct Hook {
    place: Place,
    found: PyOnceLock<Py<PyAny>>,
}

enum Place {
    Package(&'static str),
    Module(&'static str),
    InModule(&'static str, &'static str),
}

const fn package(name: &'static str) -> Hook {
    Hook { place: Place::Package(name), found: PyOnceLock::new() }
}

const fn module(name: &'static str) -> Hook {
    Hook { place: Place::Module(name), found: PyOnceLock::new() }
}

const fn in_module(module: &'static str, name: &'static str) -> Hook {
    Hook { place: Place::InModule(module, name), found: PyOnceLock::new() }
}

impl Hook {
    pub fn get<'py>(&'static self, py: Python<'py>) -> PyResult<&'py Bound<'py, PyAny>> {
        if let Some(found) = self.found.get(py) {
            return Ok(found.bind(py));
        }
        // Outside the cell's lock: an import waits for other threads, which may want this hook.
        let found = match self.place {
            Place::Package(name) => py.import("pspages._hooks")?.call_method1("find", (name,))?,
            Place::Module(name) => py.import(name)?.into_any(),
            Place::InModule(module, name) => py.import(module)?.getattr(name)?,
        };
        Ok(self.found.get_or_init(py, || found.unbind()).bind(py))
    }

    pub fn call<'py>(
        &'static self,
        py: Python<'py>,
        arguments: impl PyCallArgs<'py>,
    ) -> PyResult<Bound<'py, PyAny>> {
        self.get(py)?.call1(arguments)
    }
}

// Pages.
pub static PAGE_NAMES: Hook = package("page_names");
pub static MOD_PYTHON_NAMES: Hook = package("mod_python_names");
pub static COMPONENT_NAMES: Hook = package("component_names");
pub static LATE_WRITER: Hook = package("late_writer");
pub static CORRECT_LIVE_LINES: Hook = package("correct_live_lines");
pub static RUN_SSI: Hook = package("run_ssi");
pub static WARN_OF_BYTES: Hook = package("warn_of_bytes");
pub static PSP_INTERFACE: Hook = package("psp_interface");
pub static IMPORT_SCOPE: Hook = package("import_scope");
pub static SITE_GLOBALS: Hook = package("site_globals");
pub static REFRESH_MODULES: Hook = package("refresh_modules");

// Requests and handlers.
pub static REQUEST_CLASS: Hook = package("request_class");
pub static LOCATE_HANDLER: Hook = package("locate_handler");
pub static START_AROUND: Hook = package("start_around");
pub static RESUME_AROUND: Hook = package("resume_around");
pub static SHARE_ATTRIBUTES: Hook = package("share_attributes");
pub static START_FILTER: Hook = package("start_filter");

// Forms.
pub static FORM_CLASS: Hook = package("form_class");
pub static TEXT_FIELD_CLASS: Hook = package("text_field_class");
pub static MULTIPART_FIELD: Hook = package("multipart_field");
pub static UPLOAD_FILE: Hook = package("upload_file");

// Sessions.
pub static OPEN_SESSION: Hook = package("open_session");
pub static SESSION_ERROR: Hook = package("session_error");
pub static SESSION_DISABLED: Hook = package("session_disabled");
pub static PICKLE_SESSION: Hook = package("pickle_session");
pub static UNPICKLE_SESSION: Hook = package("unpickle_session");
pub static SEND_SESSION_COOKIE: Hook = package("send_session_cookie");
pub static UNSIGN_COOKIE: Hook = package("unsign_cookie");

// Errors.
pub static PAGE_SYNTAX_ERROR: Hook = package("page_syntax_error");
pub static DESCRIBE_ERROR: Hook = package("describe_error");
pub static DESCRIBE_THREAD: Hook = package("describe_thread");
pub static SHOW_ERROR: Hook = package("show_error");
pub static SHOW_SOURCE: Hook = package("show_source");

// Processes.
pub static START_WORKER: Hook = package("start_worker");
pub static START_THREAD: Hook = package("start_thread");
pub static FINISH_WORK: Hook = package("finish_work");
pub static FLUSH_FILE: Hook = package("flush_file");
pub static FLUSH_FILES: Hook = package("flush_files");
pub static END_CHILD: Hook = package("end_child");

// Commands.
pub static EXAMINE_BATCHES: Hook = package("examine_batches");
pub static MISSING_HANDLERS: Hook = package("missing_handlers");
pub static EXPORTED_NAMES: Hook = package("exported_names");
pub static MODULE_FILE: Hook = package("module_file");
pub static GIVEN_NAMES: Hook = package("given_names");
pub static DESCRIBE_MEMBERS: Hook = package("describe_members");
pub static CHECK_TYPES: Hook = package("check_types");
pub static HAS_MYPY: Hook = package("has_mypy");
pub static COMPARE: Hook = package("compare");
pub static MIGRATE: Hook = package("migrate");

// The standard library.
pub static BUILTINS: Hook = module("builtins");
pub static GC: Hook = module("gc");
pub static SIGNAL: Hook = module("_signal");
pub static SYS: Hook = module("sys");
pub static FILE_CLASS: Hook = in_module("_io", "_IOBase");
pub static RUN_EXIT_FUNCTIONS: Hook = in_module("atexit", "_run_exitfuncs");
pub static COMPILE: Hook = in_module("builtins", "compile");
pub static CODEC_NAMED: Hook = in_module("codecs", "lookup");
pub static CHARACTER_NAMED: Hook = in_module("unicodedata", "lookup");
pub static PARSE_JSON: Hook = in_module("json", "loads");
pub static PARSE_TOML: Hook = in_module("tomllib", "loads");
