//! Reads psp.toml, and lays environment variables and flags over it.

use std::path::Path;

use serde_json::Value;

use super::Settings;
use crate::compile::is_absent;
use crate::syntax::{Diagnostic, Source, Span, decode};

pub const FILE_NAME: &str = "psp.toml";
const SECTIONS: [&str; 4] = ["server", "limits", "sessions", "check"];

/// One setting from outside psp.toml.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Override {
    /// The flag or variable, for errors.
    pub given_as: String,
    /// A JSON pointer, such as `/server/port`.
    pub key: String,
    pub value: String,
}

impl Override {
    /// `PSP_PORT`, `PSP_LIMITS_BODY` and so on: only keys outside `[server]` take their table's name.
    pub fn from_environment() -> Vec<Self> {
        let defaults = to_value(&Settings::default());
        let keys_of = |table: &Value| {
            table
                .as_object()
                .into_iter()
                .flat_map(|table| table.keys().cloned())
                .collect::<Vec<_>>()
        };
        let mut names: Vec<_> = keys_of(&defaults)
            .into_iter()
            .filter(|key| !defaults[key].is_object())
            .map(|key| (format!("/{key}"), key))
            .collect();
        names.push(("/sessions/store".into(), "sessions".into()));
        for section in SECTIONS {
            let prefix = if section == "server" { String::new() } else { format!("{section}_") };
            names.extend(
                keys_of(&defaults[section])
                    .iter()
                    .map(|key| (format!("/{section}/{key}"), format!("{prefix}{key}"))),
            );
        }
        let set =
            names.into_iter().filter(|(_, name)| name != "version").filter_map(|(key, name)| {
                let given_as = format!("PSP_{}", name.to_uppercase());
                let value = std::env::var(&given_as).ok().filter(|value| !value.is_empty())?;
                Some(Self { given_as, key, value })
            });
        set.collect()
    }

    fn apply(&self, settings: &Settings) -> Result<Settings, Diagnostic> {
        let mut all = to_value(settings);
        let text = self.value.as_str();
        let is_list = self.key == "/public" || all.pointer(&self.key).is_some_and(Value::is_array);
        let mut attempt = |value| {
            *all.pointer_mut(&self.key).ok_or("there is no such setting")? = value;
            serde_json::from_value(all.clone()).map_err(|error| error.to_string())
        };
        let result = match serde_json::from_str::<Value>(text) {
            _ if is_list => attempt(text.split(',').map(str::trim).collect()),
            // Text has no types, so the setting decides what "1" is.
            Ok(typed) => attempt(typed).or_else(|error| match text {
                "0" | "1" => attempt((text == "1").into())
                    .or_else(|_| attempt(text.into()))
                    .map_err(|_| error),
                _ => attempt(text.into()).map_err(|_| error),
            }),
            Err(_) => attempt(text.into()),
        };
        result.map_err(|error| Diagnostic::about(Path::new(&self.given_as), error))
    }
}

fn to_value(settings: &Settings) -> Value {
    serde_json::to_value(settings).unwrap_or_default()
}

pub fn load(root: &Path, overrides: &[Override]) -> Result<Settings, Diagnostic> {
    let path = root.join(FILE_NAME);
    let settings = match std::fs::read(&path) {
        Ok(bytes) => parse(&decode::unicode(&path, &bytes)?)?,
        Err(error) if is_absent(&error) => Settings::default(),
        Err(error) => {
            return Err(Diagnostic::about(&path, format!("cannot read the settings: {error}")));
        }
    };
    overridden(settings, overrides)
}

pub fn overridden(settings: Settings, overrides: &[Override]) -> Result<Settings, Diagnostic> {
    // One that a later one replaces is not even parsed: Kubernetes sets `PSP_PORT=tcp://…`.
    let is_replaced = |index: usize| {
        let key = overrides[index].key.as_str();
        let is_address = matches!(key, "/server/host" | "/server/port");
        let mut later = overrides[index + 1..].iter();
        later.any(|other| other.key == key || (is_address && other.given_as == "--socket"))
    };
    let mut left = (0..overrides.len()).filter(|&index| !is_replaced(index));
    left.try_fold(settings, |settings, index| overrides[index].apply(&settings))
}

fn parse(source: &Source) -> Result<Settings, Diagnostic> {
    // TOML has no lone CR. Replacing one keeps every offset.
    let text = if source.text.contains('\n') {
        source.text.clone()
    } else {
        source.text.replace('\r', "\n")
    };
    let settings: Settings = toml::from_str(&text).map_err(|error| {
        let span = error.span().map_or(Span::default(), |range| Span::new(range.start, range.end));
        source.error(span, with_suggestion(error.message().trim_end()))
    })?;
    check_rules(&settings).map_err(|(pattern, message)| {
        let at = source.text.find(pattern).unwrap_or(0);
        source.error(Span::new(at, at), format!("the rule for `{pattern}` {message}"))
    })?;
    Ok(settings)
}

fn check_rules(settings: &Settings) -> Result<(), (&str, &str)> {
    for rule in &settings.redirect {
        match (rule.status.unwrap_or(302), &rule.to) {
            (300..400, Some(_)) | (400..600, _) => {}
            (300..400, None) => return Err((rule.pattern.0.as_str(), "needs `to`")),
            _ => return Err((rule.pattern.0.as_str(), "needs a `status` from 300 to 599")),
        }
    }
    match settings.rewrite.iter().find(|rule| !rule.to.starts_with(['/', '$'])) {
        Some(rule) => Err((rule.pattern.0.as_str(), r#"needs a `to` that starts with "/""#)),
        None => Ok(()),
    }
}

/// Turns serde's "unknown field `x`, expected one of …" into a suggestion.
fn with_suggestion(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    let (true, Some(unknown)) = (message.starts_with("unknown field"), quoted.next()) else {
        return message.into();
    };
    let defaults = to_value(&Settings::default());
    if let Some(section) = SECTIONS.iter().find(|section| defaults[section].get(unknown).is_some())
    {
        return format!("unknown key `{unknown}`; it belongs under [{section}]");
    }
    if defaults.get(unknown).is_some() {
        return format!("unknown key `{unknown}`; it belongs at the top, before the first table");
    }
    let known: Vec<_> = quoted.collect();
    let likeness = |key: &str| strsim::jaro_winkler(key, unknown);
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(nearest) if likeness(nearest) > 0.75 => {
            format!("unknown key `{unknown}`; did you mean `{nearest}`?")
        }
        _ => format!("unknown key `{unknown}`; the keys here are {}", known.join(", ")),
    }
}
