#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| tim_proxy::fuzzing::x_matrix(input));
