//! Whether a `RewriteRule` may be there to keep somebody out. What is not understood may be.

use std::collections::BTreeMap;

/// Each flag's short name and long one. Those that hand the request to another module are left
/// out, since its files were not sent as they are.
const FLAGS: [(&str, &str); 23] = [
    ("b", "b"),
    ("bctls", "bctls"),
    ("bne", "bne"),
    ("bnp", "backrefnoplus"),
    ("c", "chain"),
    ("co", "cookie"),
    ("dpi", "discardpath"),
    ("e", "env"),
    ("end", "end"),
    ("f", "forbidden"),
    ("g", "gone"),
    ("l", "last"),
    ("n", "next"),
    ("nc", "nocase"),
    ("ne", "noescape"),
    ("ns", "nosubreq"),
    ("pt", "passthrough"),
    ("qsa", "qsappend"),
    ("qsd", "qsdiscard"),
    ("qsl", "qslast"),
    ("r", "redirect"),
    ("s", "skip"),
    ("t", "type"),
];

/// What a variable tells of a request, from the most harmless on.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    Path,
    /// The scheme, the host, the port or the method.
    Origin,
    Query,
    Unknown,
}

fn subject_of(variable: &str) -> Subject {
    match variable.to_ascii_lowercase().as_str() {
        "request_filename"
        | "script_filename"
        | "request_uri"
        | "path_info"
        | "document_root"
        | "context_document_root"
        | "context_prefix"
        | "env:redirect_status"
        | "env:base"
        | "is_subreq"
        | "the_request"
        | "http:accept-encoding" => Subject::Path,
        "https"
        | "env:https"
        | "env:proto"
        | "request_method"
        | "request_scheme"
        | "server_port"
        | "server_name"
        | "http_host"
        | "http:host"
        | "http:x-forwarded-proto"
        | "http:x-forwarded-ssl"
        | "http:x-forwarded-port"
        | "http:x-forwarded-host"
        | "http:cf-visitor" => Subject::Origin,
        "query_string" => Subject::Query,
        _ => Subject::Unknown,
    }
}

/// The least harmless thing that a test string or a target looks at.
fn subject_in(text: &str) -> Subject {
    if text.contains("${") || text.eq_ignore_ascii_case("expr") {
        return Subject::Unknown;
    }
    let variables = text.split("%{").skip(1).map(|rest| rest.split_once('}'));
    let subjects =
        variables.map(|found| found.map_or(Subject::Unknown, |(name, _)| subject_of(name)));
    subjects.max().unwrap_or(Subject::Path)
}

/// The flags among a rule's arguments, in lower case and by their short names.
pub fn flags(rule: &[String]) -> BTreeMap<String, String> {
    let Some(text) = rule.get(2).map(|text| text.to_ascii_lowercase()) else {
        return BTreeMap::new();
    };
    let Some(listed) = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')) else {
        return [(format!("`{text}`"), String::new())].into();
    };
    let flags = listed.split(',').map(str::trim).filter(|flag| !flag.is_empty()).map(|flag| {
        let (name, value) = flag.split_once('=').unwrap_or((flag, ""));
        let short = FLAGS.iter().find(|(_, long)| *long == name).map_or(name, |(short, _)| short);
        (short.to_owned(), value.to_owned())
    });
    flags.collect()
}

/// Whether a rule may keep somebody out, by the arguments of its `RewriteCond`s and its own.
pub fn restricts(conditions: &[Vec<String>], rule: &[String]) -> bool {
    let [_, target, ..] = rule else { return true };
    let flags = flags(rule);
    // Such a rule passes on a header, as front controllers do with Authorization.
    if target == "-" && flags.keys().all(|flag| flag == "e" || flag == "nc") {
        return false;
    }
    flags.iter().any(|(flag, value)| refuses(flag, value))
        || subject_in(target) == Subject::Unknown
        || conditions.iter().any(|condition| tells_clients_apart(condition, target))
        || hides_files(conditions, target, flags.contains_key("r"))
}

/// Whether files that exist are sent elsewhere for their path's sake, as under Laravel's `public/`.
fn hides_files(conditions: &[Vec<String>], target: &str, is_redirect: bool) -> bool {
    let tests =
        || conditions.iter().filter_map(|condition| condition.first().zip(condition.get(1)));
    let keeps_path = is_redirect && target.contains(['$', '%']);
    let spares_files =
        tests().any(|(_, pattern)| matches!(pattern.as_str(), "!-f" | "!-s" | "-f" | "-s"));
    let is_front_controller =
        [".psp", ".py", ".php", ".cgi", ".fcgi"].iter().any(|kind| target.contains(kind));
    let picks_by_path = |(tested, pattern): (&String, &String)| {
        let is_file_test = pattern.trim_start_matches('!').starts_with('-');
        let is_exception = is_front_controller && pattern.starts_with('!');
        subject_in(tested) == Subject::Path
            && !tested.contains("ENV:")
            && !is_file_test
            && !is_exception
    };
    target != "-" && !keeps_path && !spares_files && tests().any(picks_by_path)
}

fn refuses(flag: &str, value: &str) -> bool {
    match flag {
        "f" | "g" => true,
        "r" => !(matches!(value, "" | "permanent" | "temp" | "seeother") || value.starts_with('3')),
        _ => FLAGS.iter().all(|(known, _)| *known != flag),
    }
}

fn tells_clients_apart(condition: &[String], target: &str) -> bool {
    let [tested, pattern, ..] = condition else { return true };
    // To turn away all but some, or to let some past the next rules, is how a gate is written.
    let is_gate = pattern.starts_with('!') || target == "-";
    match subject_in(tested) {
        // These two ask whether Apache would let the client have another URL.
        Subject::Path => matches!(pattern.trim_start_matches('!'), "-F" | "-U"),
        Subject::Origin => is_gate && !(target.contains("://") && target.contains(['$', '%'])),
        Subject::Query => is_gate,
        Subject::Unknown => true,
    }
}
