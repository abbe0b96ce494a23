#![no_main]

#[path = "../../tests/any_input/translate.rs"]
mod translate;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| translate::check(bytes));
