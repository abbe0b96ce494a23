//! The `[[location]]` tables that apply to a request, read as one.

use std::net::SocketAddr;

use http::HeaderMap;

use super::settings::{Location, Names, Settings};

/// mod_python's options come before the setting: they can differ by location.
pub const COOKIE_NAME_OPTIONS: [&str; 2] =
    ["mod_python.session.cookie_name", "session_cookie_name"];

/// The function that a bare module's name stands for in `around`.
pub const AROUND: &str = "around";

/// A step on a request's way at which handlers run, in Apache's order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    HeaderParser,
    Access,
    Authentication,
    Authorization,
    Type,
    Fixup,
    Content,
    Log,
    Cleanup,
}

impl Phase {
    pub const ALL: [Self; 9] = [
        Self::HeaderParser,
        Self::Access,
        Self::Authentication,
        Self::Authorization,
        Self::Type,
        Self::Fixup,
        Self::Content,
        Self::Log,
        Self::Cleanup,
    ];

    /// mod_python's directive for the phase.
    pub fn directive(self) -> &'static str {
        self.names().0
    }

    /// The function that a bare module's name stands for.
    pub fn function(self) -> &'static str {
        self.names().1
    }

    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::HeaderParser => ("PythonHeaderParserHandler", "headerparserhandler"),
            Self::Access => ("PythonAccessHandler", "accesshandler"),
            Self::Authentication => ("PythonAuthenHandler", "authenhandler"),
            Self::Authorization => ("PythonAuthzHandler", "authzhandler"),
            Self::Type => ("PythonTypeHandler", "typehandler"),
            Self::Fixup => ("PythonFixupHandler", "fixuphandler"),
            Self::Content => ("PythonHandler", "handler"),
            Self::Log => ("PythonLogHandler", "loghandler"),
            Self::Cleanup => ("PythonCleanupHandler", "cleanuphandler"),
        }
    }

    pub fn handlers_in(self, location: &Location) -> Option<&Names> {
        match self {
            Self::HeaderParser => location.headerparser_handler.as_ref(),
            Self::Access => location.access_handler.as_ref(),
            Self::Authentication => location.authentication_handler.as_ref(),
            Self::Authorization => location.authorization_handler.as_ref(),
            Self::Type => None,
            Self::Fixup => location.fixup_handler.as_ref(),
            Self::Content => location.handler.as_ref(),
            Self::Log => location.log_handler.as_ref(),
            Self::Cleanup => location.cleanup_handler.as_ref(),
        }
    }
}

/// The way that a filter's data goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Input,
    Output,
}

impl Direction {
    pub const BOTH: [Self; 2] = [Self::Input, Self::Output];

    /// The function that a bare module's name stands for.
    pub fn function(self) -> &'static str {
        match self {
            Self::Input => "inputfilter",
            Self::Output => "outputfilter",
        }
    }

    /// Each filter's name and handler.
    pub fn filters_in(self, location: &Location) -> impl DoubleEndedIterator<Item = (&str, &str)> {
        let filters = match self {
            Self::Input => &location.input_filters,
            Self::Output => &location.output_filters,
        };
        filters.iter().map(|(name, handler)| (name.as_str(), handler.as_str()))
    }
}

#[derive(Clone, Copy)]
pub struct Rules<'a> {
    pub settings: &'a Settings,
    /// Indexes into the settings' locations, weakest first.
    pub locations: &'a [usize],
}

impl<'a> Rules<'a> {
    fn weakest_first(self) -> impl DoubleEndedIterator<Item = &'a Location> {
        self.locations.iter().map(move |&index| &self.settings.location[index])
    }

    /// A key's value in the strongest location that sets it.
    pub fn setting<T>(self, key: impl FnMut(&'a Location) -> Option<T>) -> Option<T> {
        self.weakest_first().rev().find_map(key)
    }

    /// Like [`Self::setting`], for a key that holds a list. Empty if no location sets it.
    pub fn list(self, key: impl Fn(&'a Location) -> &'a Option<Names>) -> &'a [String] {
        self.setting(|location| key(location).as_deref()).map_or(&[], Vec::as_slice)
    }

    pub fn denies(self) -> bool {
        self.setting(|location| location.deny) == Some(true)
    }

    pub fn checks_origin(self) -> bool {
        self.setting(|location| location.csrf).unwrap_or(self.settings.csrf)
    }

    pub fn admits(self, client_address: Option<SocketAddr>) -> bool {
        let allowed = self.setting(|location| location.allow_from.as_ref());
        allowed.is_none_or(|networks| networks.iter().any(|network| network.has(client_address)))
    }

    /// Each location's variables, so that the last of a name holds.
    pub fn environment(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        let all = self.weakest_first().flat_map(|location| &location.env);
        all.map(|(name, value)| (name.as_str(), value.0.as_str()))
    }

    /// A phase's handlers, if it has any, and the location that names them.
    pub fn handlers(self, phase: Phase) -> Option<(&'a [String], &'a Location)> {
        self.setting(|location| Some((phase.handlers_in(location)?.as_slice(), location)))
            .filter(|(handlers, _)| !handlers.is_empty())
    }

    /// A filter's handler, and the location that names it.
    pub fn filter(self, name: &str, direction: Direction) -> Option<(&'a str, &'a Location)> {
        self.setting(|location| {
            let is_named = |(known, _): &(&str, &str)| known.eq_ignore_ascii_case(name);
            Some((direction.filters_in(location).rfind(is_named)?.1, location))
        })
    }

    /// Whether it takes Python to carry these rules out.
    pub fn need_python(self) -> bool {
        Phase::ALL.into_iter().any(|phase| self.handlers(phase).is_some())
            || !self.list(|location| &location.require).is_empty()
            || self.setting(|location| location.allow_from.as_ref()).is_some()
            || !self.list(|location| &location.filters).is_empty()
            || self.arounds().next().is_some()
    }

    /// Each `around` function with the location that names it, the outermost first.
    pub fn arounds(self) -> impl Iterator<Item = (&'a str, &'a Location)> {
        self.weakest_first()
            .flat_map(|location| location.around.iter().map(move |name| (name.as_str(), location)))
    }

    /// The headers of all the locations. Of two with one name, the stronger location's holds.
    pub fn headers(self) -> HeaderMap {
        let mut headers = HeaderMap::new();
        self.weakest_first().for_each(|location| headers.extend(location.headers.0.clone()));
        headers
    }

    pub fn option(self, name: &str) -> Option<&'a str> {
        self.options().rfind(|(known, _)| *known == name).map(|(_, value)| value)
    }

    /// The session cookie's name, unless the site's code chooses another.
    pub fn session_cookie_name(self) -> &'a str {
        let chosen = COOKIE_NAME_OPTIONS.iter().find_map(|option| self.option(option));
        chosen.unwrap_or(&self.settings.sessions.cookie_name)
    }

    /// The site's options and then each location's, so that the last of a name holds.
    pub fn options(self) -> impl DoubleEndedIterator<Item = (&'a str, &'a str)> {
        let tables = self.weakest_first().map(|location| &location.options);
        let all = std::iter::once(&self.settings.options).chain(tables).flatten();
        let is_unset = move |name: &String| {
            let last_word = self.setting(|location| {
                let is_set = location.options.contains_key(name);
                (is_set || location.unset_options.contains(name)).then_some(is_set)
            });
            last_word == Some(false)
        };
        all.filter(move |(name, _)| !is_unset(name))
            .map(|(name, value)| (name.as_str(), value.0.as_str()))
    }
}
