//! The kinds of warning, by the names with which they are silenced.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Warning {
    UndefinedName,
    LostText,
    Unescaped,
    UnsafeContext,
    UnknownDirective,
    ForeignTag,
    Backslash,
    DoubleIndent,
    Python2,
    SharedState,
    MissingHandler,
    BracketName,
    OutsideSite,
    EndingInBlock,
    Shadowed,
    ShadowedModule,
    PublicData,
    NothingChecked,
    /// What mypy finds, which is reported as an error.
    Type,
}

impl Warning {
    pub fn name(self) -> String {
        let name = serde_json::to_value(self).unwrap_or_default();
        name.as_str().unwrap_or_default().into()
    }

    /// Whether a page's text has a comment such as `<%-- ignore: lost-text, backslash --%>`.
    pub fn is_ignored_in(self, text: &str) -> bool {
        let comments = text.split("<%--").skip(1).filter_map(|rest| rest.split_once("--%>"));
        let mut lists = comments.filter_map(|(comment, _)| comment.trim().strip_prefix("ignore:"));
        lists.any(|names| names.split([',', ' ']).any(|name| name.trim() == self.name()))
    }
}
