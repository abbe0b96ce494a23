//! No input causes a panic, and every error has a place.

mod translate;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const PIECES: &[&str] = &[
    "<%",
    "<%=",
    "<%:",
    "<%@",
    "<%--",
    "--%>",
    "%>",
    "-%>",
    "<%%",
    "\n",
    "\r",
    "\r\n",
    " ",
    "\t",
    "'",
    "\"",
    "'''",
    "f'{",
    "}",
    "(",
    ")",
    "#",
    ":",
    ";",
    "\\",
    "\\x4",
    "\\N{",
    "é",
    "\u{feff}",
    "\0",
    "x",
    "=",
    ",",
    "if x:",
    "else:",
    "end",
    "for x in y:",
    "def f(x):",
    "match x:",
    "case 1:",
    "<% end %>",
    "<%= x %>",
    "<%@ include file=\"a\" %>",
    "<%@ extends file=\"b\" %>",
    "<%@ block name=\"c\" %>",
    "<%@ endblock %>",
    "<%@ super %>",
    "<%@ import file=\"a\" as=\"a\" %>",
    "<%@ page syntax=\"classic\" %>",
    "page encoding=\"gbk\"",
];

proptest! {
    #![proptest_config(Config { cases: 5000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn pieces_of_pages(pieces in prop::collection::vec(prop::sample::select(PIECES), 0..14)) {
        translate::check(pieces.concat().as_bytes());
    }

    #[test]
    fn bytes(bytes in prop::collection::vec(any::<u8>(), 0..40)) {
        translate::check(&bytes);
    }
}
