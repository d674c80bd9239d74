#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| simcpu::check_any_input(bytes));
