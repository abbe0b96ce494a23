//! One line for each response, on standard output.

use std::io::Write;
use std::time::Duration;

use http::{StatusCode, header};
use jiff::Timestamp;

use crate::site::settings::AccessLog;
use crate::wire::Incoming;

pub struct Entry {
    time: Timestamp,
    client: String,
    method: String,
    target: String,
    protocol: String,
    referer: Option<String>,
    user_agent: Option<String>,
}

impl Entry {
    pub fn of(incoming: &Incoming) -> Self {
        let head = &incoming.head;
        let text_of = |name| {
            head.headers.get(name).map(|value: &http::HeaderValue| {
                String::from_utf8_lossy(value.as_bytes()).into_owned()
            })
        };
        Self {
            time: Timestamp::try_from(incoming.received).unwrap_or_default(),
            client: incoming.client_address.map_or("-".into(), |client_address| {
                client_address.ip().to_canonical().to_string()
            }),
            method: head.method.to_string(),
            target: head.uri.path_and_query().map_or("-".into(), ToString::to_string),
            protocol: format!("{:?}", head.version),
            referer: text_of(header::REFERER),
            user_agent: text_of(header::USER_AGENT),
        }
    }

    pub fn write(&self, format: AccessLog, status: StatusCode, bytes: u64, duration: Duration) {
        let Self { time, client, method, target, protocol, referer, user_agent } = self;
        let status = status.as_u16();
        let line = if format == AccessLog::Json {
            let entry = serde_json::json!({
                "time": format!("{time:.3}"), "client": client, "method": method, "target": target, "protocol": protocol,
                "status": status, "bytes": bytes, "seconds": duration.as_secs_f64(), "referer": referer, "user_agent": user_agent,
            });
            without_controls(&entry.to_string()) + "\n"
        } else {
            let time = time.strftime("%d/%b/%Y:%H:%M:%S +0000");
            let request = quoted(Some(&format!("{method} {target} {protocol}")));
            format!(
                "{client} - - [{time}] {request} {status} {bytes} {} {}\n",
                quoted(referer.as_deref()),
                quoted(user_agent.as_deref())
            )
        };
        let _ = std::io::stdout().write_all(line.as_bytes());
    }
}

/// Escapes the control characters that JSON allows in a string: they drive terminals and end lines.
fn without_controls(json: &str) -> String {
    let mut escaped = String::with_capacity(json.len() + 1);
    for character in json.chars() {
        if character.is_control() || matches!(character, '\u{2028}' | '\u{2029}') {
            escaped += &format!("\\u{:04x}", u32::from(character));
        } else {
            escaped.push(character);
        }
    }
    escaped
}

fn quoted(text: Option<&str>) -> String {
    let escaped =
        text.unwrap_or("-").split('\'').map(|part| part.as_bytes().escape_ascii().to_string());
    format!("\"{}\"", escaped.collect::<Vec<_>>().join("'"))
}
