//! The client's address, behind a proxy.

use std::net::{IpAddr, SocketAddr};

use http::uri::Authority;
use http::{HeaderMap, HeaderValue, header};

use crate::site::settings::Network;
use crate::wire::Incoming;

const FOR: &str = "x-forwarded-for";

fn is_trusted(peer: Option<SocketAddr>, proxies: &[Network]) -> bool {
    proxies.iter().any(|proxy| proxy.has(peer))
}

/// A header's items, from the nearest proxy's back to the client's.
fn nearest_first(headers: &HeaderMap, name: &str) -> Vec<String> {
    let lines =
        headers.get_all(name).iter().rev().map(|line| String::from_utf8_lossy(line.as_bytes()));
    lines
        .flat_map(|line| line.rsplit(',').map(|item| item.trim().to_owned()).collect::<Vec<_>>())
        .collect()
}

/// Believes the `X-Forwarded-*` headers, as far back as they were written by trusted proxies.
pub fn apply(incoming: &mut Incoming, proxies: &[Network]) {
    if !is_trusted(incoming.connection.peer, proxies) {
        return;
    }
    let headers = &mut incoming.head.headers;
    for hop in nearest_first(headers, FOR) {
        let Ok(address) =
            hop.parse::<IpAddr>().map(|ip| SocketAddr::new(ip, 0)).or_else(|_| hop.parse())
        else {
            break;
        };
        incoming.client_address = Some(address);
        if !is_trusted(incoming.client_address, proxies) {
            break;
        }
    }
    if let Some(scheme) = nearest_first(headers, "x-forwarded-proto").first() {
        incoming.https = scheme.eq_ignore_ascii_case("https");
    }
    if let Some(host) = nearest_first(headers, "x-forwarded-host")
        .first()
        .and_then(|host| HeaderValue::try_from(host).ok())
    {
        headers.insert(header::HOST, host);
    }
}

/// Whether the client is on this machine. An unknown proxy here makes everyone look so.
pub fn is_local(incoming: &Incoming, proxies: &[Network]) -> bool {
    let has = |name| incoming.head.headers.contains_key(name);
    let is_relayed = has(FOR) || has("forwarded") || has("x-real-ip");
    let is_known = !is_relayed || (has(FOR) && is_trusted(incoming.connection.peer, proxies));
    is_known
        && has_local_name(&incoming.head)
        && incoming
            .client_address
            .is_none_or(|client_address| client_address.ip().to_canonical().is_loopback())
}

/// Whether the request's host is an IP address, `localhost` or a `.localhost` or `.test` name. Any
/// other name could be a stranger's, pointed at this machine to read it from a browser.
fn has_local_name(head: &http::request::Parts) -> bool {
    let named =
        head.headers.get(header::HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
    named.as_ref().or(head.uri.authority()).map(Authority::host).is_none_or(|host| {
        host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || matches!(host.rsplit('.').next(), Some("localhost" | "test"))
    })
}
